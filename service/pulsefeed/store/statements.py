"""Statements that every cycle runs are built once, since that takes longer than running them.

What differs from one cycle to the next is left as these placeholders. None has a column's name,
which an INSERT or UPDATE would take for a value to store.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import ParamSpec, TypeVar, cast

from sqlalchemy import CTE, HasCTE, Integer, Text, bindparam

from pulsefeed.store.tables import Time

NAME = bindparam("experiment_name", type_=Text)
THIS_SLOT = bindparam("this_slot", type_=Integer)
SINCE_SLOT = bindparam("since_slot", type_=Integer)
NOW = bindparam("now", type_=Time)
FROM_TIME = bindparam("from_time", type_=Time)

_REMEMBERED = 32

Arguments = ParamSpec("Arguments")
Built = TypeVar("Built")


def built_once(build: Callable[Arguments, Built]) -> Callable[Arguments, Built]:
    """For a statement that depends on an experiment's settings, which never change."""
    return cast(Callable[Arguments, Built], lru_cache(_REMEMBERED)(build))


def materialized(query: HasCTE) -> CTE:
    """PostgreSQL runs it once and by itself, whatever it guesses of the query around it."""
    return query.cte().prefix_with("MATERIALIZED")
