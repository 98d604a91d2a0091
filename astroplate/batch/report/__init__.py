"""The report of a batch: index.html, one page that needs no server and no network.

A worker records a few facts about each plate (`facts.py`), and draws its plot (`plot.py`). At the
end of a run, `page.py` gathers the records into columns (`survey.py`), sorts the plates into series
(`series.py`), finds those that differ from their series (`suspicion.py`), and groups the messages
(`causes.py`). The scripts in `templates` draw the charts and the table in the browser.
"""
