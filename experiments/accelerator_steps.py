"""The steps of accelerator.py, which runs each as: OUT smoke|whole STEP [ARGUMENT]."""

import functools
import json
import os
import statistics
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from rgsc_jax.base import runtime  # It sets JAX up, so it comes first.

# isort: split
import jax
import jax.numpy as jnp
import numpy as np
from trivial_network import trivial_network

import rgsc_jax
from rgsc_jax.base.pytrees import plain_arrays
from rgsc_jax.cli import main
from rgsc_jax.core import prb
from rgsc_jax.games import make_game
from rgsc_jax.play.players.player import random_policy
from rgsc_jax.search.model import TrueRules
from rgsc_jax.settings.request import Request
from rgsc_jax.settings.schema import SearchConfig
from rgsc_jax.store.directory import package_versions
from rgsc_jax.store.restore import load_checkpoint
from rgsc_jax.tools.benchmark.jobs import Bench, Job, midgame
from rgsc_jax.tools.benchmark.suites import Plan
from rgsc_jax.training.build import make_search
from rgsc_jax.training.trainer import Trainer

OUT, SMOKE = Path(sys.argv[1]), sys.argv[2] == "smoke"
GAME = "othello4" if SMOKE else "othello10"
RULES = ["go5", "pgx:2048"] if SMOKE else ["go9", GAME, "hex11", "connect4", "pgx:2048"]
LANES = 64


def tell(name, **facts):
    with Path(os.environ["RESULTS"]).open("a") as file:
        print(json.dumps({"name": name} | facts), file=file)


def agreement(function, *arguments):
    """The share of [B] lanes in which the accelerator's results are the CPU's, up to rounding."""
    # Without an accelerator, the last CPU device stands for one.
    devices = jax.devices("cpu")[0], jax.local_devices()[-1]
    results = [jax.jit(function)(*jax.device_put(arguments, x)) for x in devices]
    pairs = zip(*map(jax.tree.leaves, jax.device_get(results)), strict=True)
    alike = [
        (np.isclose(a, b, atol=1e-4) if a.dtype.kind == "f" else a == b).reshape(LANES, -1).all(1)
        for a, b in pairs
    ]
    return float(np.all(alike, axis=0).mean())


def random_games(game, keys):
    def move(states, ply):
        actions = random_policy(None, jax.vmap(jax.random.fold_in, (0, None))(keys, ply), states)
        states = game.step_batch(states, actions)
        return states, (actions, states.rewards, jax.vmap(game.position_key)(states))

    first = jax.vmap(game.draw_initial)(keys)
    last, plies = jax.lax.scan(move, first, jnp.arange(min(game.max_plies, 200)))
    return last.observation, last.terminated, jax.tree.map(lambda x: x.swapaxes(0, 1), plies)


def searches(algorithm, keys, states):
    game, search = make_game(GAME), make_search(SearchConfig(algorithm, 32))
    found = search(TrueRules(game, trivial_network(game)), keys, states)
    return found.action, found.action_value, found.policy, found.tree.children_visits[:, 0]


@jax.vmap
def buffers(key):
    add_key, draw_key, regret_key = jax.random.split(key, 3)
    priorities, items = 4 * jax.random.uniform(add_key, (200,)), jnp.arange(200)
    buffer = prb.add(prb.init(16, jnp.int32(0)), items, priorities, ids=items % 150)
    drawn, handles = prb.sample(buffer, draw_key, 32, temperature=0.1)
    return drawn, prb.update(buffer, handles, jax.random.uniform(regret_key, (32,)), ema=0.5)


def checks():
    kinds = [device.device_kind for device in jax.devices()]
    tell("machine", backend=jax.default_backend(), devices=kinds, **package_versions())
    keys = np.random.default_rng(0).integers(2**32, size=(LANES, 2), dtype=np.uint32)
    states = jax.device_get(midgame(make_game(GAME), LANES)[1])
    # Rounding may tip a near tie, and with it a whole tree or draw. Rules have no such excuse.
    tasks = {
        f"rules of {x}": (1, functools.partial(random_games, make_game(x)), keys) for x in RULES
    }
    tasks |= {
        f"{x} search": (0.9, functools.partial(searches, x), keys, states)
        for x in ("gumbel", "puct")
    }
    tasks["buffer"] = 0.95, buffers, keys
    with ThreadPoolExecutor() as pool:
        jobs = {name: pool.submit(agreement, *task[1:]) for name, task in tasks.items()}
        for name, job in jobs.items():
            tell(name, lanes_as_on_the_cpu=job.result(), passed=job.result() >= tasks[name][0])


def resume():
    settings = {"game": "hex3", "method": "rgsc", "preset": "smoke", "strength.opponent": "none"}
    config = rgsc_jax.configure(**settings)
    next(iter(rgsc_jax.iterate(config, OUT / "stopped")))  # leaving the loop stops the run
    runs = [rgsc_jax.train(config, OUT / name) for name in ("stopped", "unbroken")]
    first, second = (plain_arrays(load_checkpoint(run, config.iterations)) for run in runs)
    differ = [name for name in first if not np.array_equal(first[name], second[name])]
    tell("a resumed run", arrays=len(first), that_differ=differ[:5], passed=not differ)


def config_of(preset, **changes):
    """The preset as this machine would run it, with iterations of a few steps."""
    if SMOKE:
        changes["search.algorithm"] = "puct" if preset == "paper" else "gumbel"
    name = "smoke" if SMOKE else preset
    whole = rgsc_jax.configure(game=GAME, method="rgsc", preset=name)
    whole = Request.of(whole).new_run(runtime.device_multiple()).config
    lanes = whole.selfplay.lanes * changes.pop("times_the_lanes", 1)
    plan = Plan(name, [GAME], [], 1, whole.workers, lanes)
    return whole, plan.config(GAME, 1 if preset == "paper" else 8, **changes)


def timed(jobs):
    """Each job's name and its microseconds for a unit of work. All compile side by side."""
    with ThreadPoolExecutor() as pool:
        compiling = {}
        for name, make in jobs.items():
            job = make()
            compiling[name] = job, pool.submit(job.function.lower(*job.arguments).compile)
    for name, (job, program) in compiling.items():  # only now, with the machine idle
        times = []
        for _ in range(4):
            began = time.perf_counter()
            result = jax.block_until_ready(program.result()(*job.arguments))
            times.append(1e6 * (time.perf_counter() - began) / job.units)
            if job.next_arguments:
                job.arguments = job.next_arguments(job.arguments, result)
        yield name, statistics.median(times[1:])


def update_job(config):
    trainer = Trainer(config)
    learner, workers, _ = trainer.init()
    replay = jax.tree.map(jnp.ones_like, workers.replay)
    rate = jax.device_put(np.float32(1e-3), trainer.abstract_scalar().sharding)
    update, samples = trainer.programs.update, config.learner.batch_size
    return Job(update, (learner, replay, rate), samples, lambda old, new: (new[0], *old[1:]))


def speed(preset):
    whole, config = config_of(preset)
    bench, times = Bench(config), {}
    dtype = "float32" if config.network.dtype == "bfloat16" else "bfloat16"
    # What decides the run's length comes first, so that it is there if time runs out.
    main_jobs = {
        "self-play": lambda: bench.selfplay("rgsc"),
        "an update's sample": lambda: update_job(config),
    }
    for name, times[name] in timed(main_jobs):
        tell(name, microseconds=times[name])
    samples = whole.learner.updates * whole.learner.batch_size
    iteration = (
        whole.states_per_iteration * times["self-play"] + samples * times["an update's sample"]
    )
    tell(f"the whole run of {preset} on {GAME}", hours=whole.iterations * iteration / 3.6e9)

    def with_(**changes):
        return lambda: Bench(config_of(preset, **changes)[1]).selfplay("rgsc")

    others = {"the network alone": bench.ceiling, "stock mctx": bench.baseline}
    if not (SMOKE and preset == "paper"):  # a rehearsal needs each only once
        usual = jax.default_backend() != "cpu"
        others |= {
            f"in {dtype}": with_(**{"network.dtype": dtype}),
            "with four times the lanes": with_(times_the_lanes=4),
            f"with{'out' * usual} few launches": lambda: bench.selfplay("rgsc", not usual),
        }
    for name, microseconds in timed(others):
        tell(name, microseconds=microseconds, times_as_fast=times["self-play"] / microseconds)


def flagged(preset):
    """Self-play under this process's XLA_FLAGS, to be set beside the time in the preset's step."""
    ((_, microseconds),) = timed({"": lambda: Bench(config_of(preset)[1]).selfplay("rgsc")})
    plain = [json.loads(x) for x in (OUT / f"{preset}.jsonl").read_text().splitlines()][:1]
    ratio = {"times_as_fast": plain[0]["microseconds"] / microseconds} if plain else {}
    tell(f"self-play of {preset}", microseconds=microseconds, **ratio)


def training(minutes):
    """On one board, since in so short a run each further one would be spent on compiling."""
    size = "--preset smoke --network.any-size" if SMOKE else f"--preset fast --minutes {minutes}"
    flags = f"--game {GAME} --method rgsc {size} --grow none --strength.opponent none"
    status = main(["train", *flags.split(), "--no-final-match", "--out", str(OUT / "run")])
    rows = rgsc_jax.load_run(OUT / "run").metrics
    facts = {name: rows[-1][name] for name in ("states", "loss_policy", "loss_value")}
    facts["states_per_second"] = statistics.median(x["states_per_second"] for x in rows)
    tell("the run", iterations=len(rows), **facts, passed=status == 0)


def match():
    run = rgsc_jax.load_run(OUT / "run")
    result = rgsc_jax.match(run, "reference", games=4 if SMOKE else 200)
    facts = {name: getattr(result, name) for name in ("games", "score", "score_low", "score_high")}
    last = run.snapshots[-1]
    tell("against reference", snapshot=last, **facts, passed=last > 0)


if __name__ == "__main__":
    step, *arguments = sys.argv[3:]
    {x.__name__: x for x in (checks, resume, speed, flagged, training, match)}[step](*arguments)
