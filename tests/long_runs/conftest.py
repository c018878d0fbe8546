import pytest

from ldtools.methods import run
from ldtools.runs import dispatch, ledger, rounds, tasks
from ldtools.runs.shelf import Shelf


@pytest.fixture
def hasty(monkeypatch):
    """Runs are paused and stored after every piece, and pieces are short."""
    monkeypatch.setattr(dispatch, "MOST_SECONDS", 1e-9)
    monkeypatch.setattr(ledger, "WORTH_KEEPING", 0.0)
    monkeypatch.setattr(rounds, "WORTH_PAUSING", 0.0)
    monkeypatch.setattr(run, "BUDGET", 2**12)


@pytest.fixture
def interrupted(monkeypatch):
    """Make a call, and end it as Ctrl-C would once it has written so many files."""

    def call(files, function, *arguments, **keywords):
        write, written = Shelf.write, []

        def counted(shelf, name, arrays):
            write(shelf, name, arrays)
            written.append(name)
            if len(written) == files:
                raise KeyboardInterrupt

        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(Shelf, "write", counted)
            function(*arguments, **keywords)
        return written

    return call


@pytest.fixture
def computed(monkeypatch):
    """(s, N_c, realization) of each run that is begun from time 0."""
    begun, original = [], tasks.Realizations.runs

    def noted(job, numbers, paused, due):
        runs = original(job, numbers, paused, due)
        for number in numbers:
            if paused is None or number != numbers[0]:
                begun.append((job.point["s"], job.point["N_c"], number))
            yield next(runs)

    monkeypatch.setattr(tasks.Realizations, "runs", noted)
    return begun
