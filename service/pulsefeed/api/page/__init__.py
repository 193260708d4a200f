"""The operator's page and the report."""

from fastapi import FastAPI


def mount_page(app: FastAPI) -> None:
    """Add the page's routes."""
