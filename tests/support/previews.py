"""Previews for a reactor on the virtual clock, which would run away from a child process."""

import pickle
from concurrent.futures import ThreadPoolExecutor

from controller_service.studies.preview.transition import Previewer


async def _at_once(work):
    with ThreadPoolExecutor(1) as thread:  # the copy needs an event loop of its own
        return thread.submit(pickle.loads(pickle.dumps(work))).result()


def previewer_of(rig, **options):
    return Previewer(rig.reactor, _at_once, **options)
