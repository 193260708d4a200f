"""Plain data in, HTML and SVG out: the operator's page and the report. No clock or database."""
