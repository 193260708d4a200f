"""Tasks that workers can import."""

import os
import time


def process_id(_):
    return os.getpid()


def sleep(seconds):
    time.sleep(seconds)
    return seconds


def crash(_):
    os._exit(1)


def divide(by):
    return 1 / by
