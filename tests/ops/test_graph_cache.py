import os
import pickle
import subprocess
import sys
import textwrap
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.graph import Op

from malariafit.ops import compiling, graph_cache
from malariafit.ops.compiling import Compiled

X = pt.dvector("x")


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """An empty cache of graphs, and a list that grows whenever one is rewritten."""
    config, rewrites = SimpleNamespace(base_compiledir=tmp_path), []
    monkeypatch.setattr(graph_cache, "pytensor", SimpleNamespace(config=config))
    make = compiling.FunctionMaker
    monkeypatch.setattr(
        compiling, "FunctionMaker", lambda *a, **k: rewrites.append(1) or make(*a, **k)
    )
    return SimpleNamespace(folder=tmp_path / "malariafit", rewrites=rewrites)


def test_a_graph_that_is_built_again_is_not_rewritten_again(cache):
    for name in "xy":
        x = pt.dvector(name)
        assert Compiled([x], [(x * np.arange(3.0)).sum()])([1, 2, 3]) == (8,)
    assert len(cache.rewrites) == 1


def test_equal_constants_count_as_the_same_wherever_they_came_from(cache):
    # Arrays from a kernel that was loaded from disk have a dtype object of their own.
    for dtype in (np.dtype(float), pickle.loads(pickle.dumps(np.dtype(float)))):
        constant = pt.constant(np.arange(3.0))
        constant.data = constant.data.view(dtype)
        Compiled([X], [X * np.full(3, 2.0) + constant])
    assert len(cache.rewrites) == 1


def test_graphs_that_differ_in_any_way_do_not_share_a_result(cache):
    y, long = pt.dvector("y"), np.zeros(2000)

    def repeated(step):
        return pytensor.scan(step, outputs_info=X, n_steps=3, return_updates=False)[-1]

    graphs = [
        *(([X], [X + np.where(np.arange(2000) == 1000, n, long)]) for n in (1, 2)),
        *(([X, y], [X - y]), ([y, X], [X - y]), ([X, y], [X / y])),
        *(([X], [X[:, None].sum(axis=axis)]) for axis in (0, 1)),
        *(([X], [repeated(lambda x, n=n: x * x + n)]) for n in (1, 2)),
    ]
    for inputs, outputs in graphs:
        Compiled(inputs, outputs)
    assert len(cache.rewrites) == len(list(cache.folder.iterdir())) == len(graphs)


def test_a_damaged_file_is_replaced(cache):
    Compiled([X], [2 * X])
    (file,) = cache.folder.iterdir()
    file.write_bytes(file.read_bytes()[:100])
    for _ in range(2):
        assert Compiled([X], [2 * X])([3]) == ([6],)
    assert len(cache.rewrites) == 2


def test_a_cache_that_cannot_be_written_only_costs_time(cache):
    cache.folder.write_text("in the way")
    assert Compiled([X], [2 * X])([3]) == ([6],)


def test_the_graph_that_was_used_longest_ago_makes_room(cache, monkeypatch):
    monkeypatch.setattr(graph_cache, "_MOST_KEPT", 2)
    counts = []
    for factor in (2, 3, 2, 4, 2, 3):
        for file in cache.folder.glob("*"):
            os.utime(file, (0, file.stat().st_mtime - 10))
        Compiled([X], [factor * X])
        counts.append(len(cache.rewrites))
    assert counts == [1, 2, 2, 3, 3, 4]


class UsersOwn(Op):
    __props__ = ()
    itypes = otypes = (pt.dvector,)

    def perform(self, node, inputs, outputs):
        outputs[0][0] = inputs[0].copy()


def test_a_graph_with_a_users_op_is_not_kept_as_its_code_may_change(cache):
    Compiled([X], [UsersOwn()(X)])
    assert not cache.folder.exists()


def test_shared_variables_are_read_when_compiling(cache):
    factor = pytensor.shared(2.0)
    first = Compiled([X], [factor * X])
    factor.set_value(3.0)
    assert (first([1]), Compiled([X], [factor * X])([1])) == (([2],), ([3],))


def test_a_compiled_graph_goes_through_pickle(cache):
    function = Compiled([X], [2 * X])
    function([1])
    assert pickle.loads(pickle.dumps(function))([3]) == ([6],)


@pytest.mark.slow
def test_a_second_process_neither_rewrites_nor_compiles_a_model():
    script = textwrap.dedent("""
        import sys
        import malariafit as mf
        from malariafit.ops import compiling
        from malariafit.papers.model import paper_of
        from support import small_model, small_tables

        if sys.argv[1] == "second":
            del compiling.FunctionMaker
        model, data = small_model(), mf.read(small_tables())
        density = paper_of(model).problem(model, data).density(with_gradient=True)
        print([each.tolist() for each in density(density.centre)])
        assert sys.argv[1] == "first" or not density.native.stats.cache_misses
    """)
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])}
    first, second = (
        subprocess.run(
            [sys.executable, "-c", script, run], env=environment, capture_output=True, text=True
        )
        for run in ("first", "second")
    )
    assert (first.returncode, second.returncode) == (0, 0), first.stderr + second.stderr
    assert first.stdout == second.stdout
