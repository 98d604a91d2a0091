# An archive of scans or of measured plates. Copy this beside the folder of plates, as Makefile.
#
#   make               every plate that is new or has changed, and results/index.html
#   make ALSO=png      the same, with a diagnostic plot of each plate
#   make redo          every plate, with every scan measured again
#   make looks/X.png   the residuals of plates/X.csv
#
# For every night, add this with `crontab -e`. cron sends mail only if something is wrong.
#
#   30 2 * * * make -s -C /srv/archive ASTROPLATE=/opt/astroplate/bin/astroplate JOBS=8

ASTROPLATE ?= astroplate
JOBS ?= 2
ALSO ?=
OPTIONS = -q $(if $(wildcard archive.yaml),-c archive.yaml) $(if $(wildcard log.csv),--log log.csv)
BATCH = plates --images --out-dir results --jobs $(JOBS) --report $(ALSO:%=--also %)

# astroplate knows what is out of date, and from more than the files' times, so it always runs.
.PHONY: results redo
results:
	$(ASTROPLATE) reduce $(BATCH) $(OPTIONS)

redo:
	$(ASTROPLATE) reduce $(BATCH) $(OPTIONS) --force

looks/%.png: plates/%.csv $(wildcard archive.yaml log.csv)
	mkdir -p $(@D)
	$(ASTROPLATE) reduce $< -o $(@:.png=.csv) --plot $@ $(OPTIONS)
