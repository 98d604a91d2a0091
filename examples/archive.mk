# An archive of measured plates. Copy this beside the folder of plates, as Makefile.
#
#   make               every plate that is new or has changed
#   make redo          every plate
#   make looks/X.png   the residuals of plates/X.csv
#
# For every night, add this with `crontab -e`. cron sends mail only if something is wrong.
#
#   30 2 * * * make -s -C /srv/archive ASTROPLATE=/opt/astroplate/bin/astroplate JOBS=8

ASTROPLATE ?= astroplate
JOBS ?= 2
OPTIONS = -q $(if $(wildcard archive.yaml),-c archive.yaml) $(if $(wildcard log.csv),--log log.csv)

# astroplate knows what is out of date, and from more than the files' times, so it always runs.
.PHONY: results redo
results:
	$(ASTROPLATE) reduce plates --out-dir results --jobs $(JOBS) $(OPTIONS)

redo:
	$(ASTROPLATE) reduce plates --out-dir results --jobs $(JOBS) $(OPTIONS) --force

looks/%.png: plates/%.csv $(wildcard archive.yaml log.csv)
	mkdir -p $(@D)
	$(ASTROPLATE) reduce $< -o $(@:.png=.csv) --plot $@ $(OPTIONS)
