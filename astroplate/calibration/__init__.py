"""Measuring a camera from one plate or many (Kiselev 1989, §4.6.4). Start at `calibrate`."""
