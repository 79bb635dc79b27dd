"""Figures and reports, drawn with no window.

`contents` gathers what a report says, and `page` lays it out with templates/report.html.
"""
