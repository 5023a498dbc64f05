"""Jobs in a separate process."""

import os
from contextlib import chdir
from functools import partial

import pytest

from aposteriori_elasticity.runtime.worker import JobError, isolated


def test_only_jobs_that_follow_each_other_in_one_context_share_a_process(tmp_path):
    here, there = partial(chdir, tmp_path), partial(chdir, tmp_path.parent)
    contexts = [here, here, there, here, None, None]
    first, *others = [isolated(os.getpid, within=context) for context in contexts]
    assert first == others[0] and len(set(others)) == len(others)
    assert isolated(os.getcwd, within=here) == str(tmp_path.resolve())


@pytest.mark.parametrize(
    ("job", "options", "cause"),
    [
        (partial(int, "x"), {}, "invalid literal"),
        (partial(os._exit, 3), {}, "crashed"),
        (partial(sum, range(10**12)), {"seconds": 1}, "did not come to an end"),
    ],
)
def test_a_job_that_fails_in_a_context_leaves_a_new_process_to_the_next(
    job, options, cause, tmp_path
):
    context = partial(chdir, tmp_path)
    before = isolated(os.getpid, within=context)
    with pytest.raises(JobError, match=cause):
        isolated(job, within=context, **options)
    assert isolated(os.getpid, within=context) != before
