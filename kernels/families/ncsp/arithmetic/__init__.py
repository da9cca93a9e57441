"""Interval arithmetic that gives the same bits on every CPU, compiled or as Python.

It uses only +, −, ×, ÷ and the square root, rounded to nearest as IEEE 754 requires.
"""
