"""How people write things down: text encodings, numbers, angles, times and YAML.

Parsers raise `ValueError` with the remedy; the caller knows the file and line, and adds them.
"""
