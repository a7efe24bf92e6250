"""The current binary carries on from where each release was killed, in each backend."""

import pytest

from harness.release import BACKENDS


@pytest.mark.parametrize("backend", BACKENDS)
def test_it_carries_on_as_the_release_did(restore, backend):
    restore(backend).check_it_carries_on()
