"""The HTTP interface: routes, tokens and the operator's page."""
