"""Many plates in one run, each done only if something that it depends on has changed.

Workers turn a plate into bytes and write nothing. One process, which holds the output folder's
lock, writes every file and keeps the ledger. So a worker may die at any time, on any machine.
"""
