"""What a run would take, on this machine or on accelerators that are only compiled for."""

import math
import operator
from itertools import accumulate
from pathlib import Path
from typing import Any

import jax

from rgsc_jax.base import RunError, runtime, write_output
from rgsc_jax.base.errors import first_line
from rgsc_jax.networks.network import Network
from rgsc_jax.run.effective_settings import new_run
from rgsc_jax.run.failures import Footprint, device_capacity, staleness_warning
from rgsc_jax.settings import Config, at_iteration
from rgsc_jax.settings.growth import grown_after, parse_boards
from rgsc_jax.settings.request import Request
from rgsc_jax.settings.schema import to_tables
from rgsc_jax.tools.plans.hlo import Program
from rgsc_jax.tools.plans.topology import Target
from rgsc_jax.training.build import make_network
from rgsc_jax.training.trainer import Trainer


def make_plan(request: Request, target: Target | None, hlo: Path | None = None) -> dict[str, Any]:
    devices = target.devices() if target else None
    config = new_run(request, len(devices) if devices else runtime.device_multiple()).config
    trainer = Trainer(config, devices)
    devices, footprint = list(trainer.mesh.devices.flat), Footprint.of(trainer)
    capacity = target.usable_bytes if target else device_capacity(devices)
    fits = capacity is None or footprint.total <= capacity
    programs, texts = None, {}
    if (target or hlo) and fits:
        compiled = {name: _compile(lowered, capacity) for name, lowered in trainer.lower()}
        programs = {name: facts for name, (facts, _) in compiled.items()}
        texts = {name: text for name, (_, text) in compiled.items() if text}
        fits = all(program["fits"] for program in programs.values())
    if hlo:
        for name, text in texts.items():
            write_output(hlo / f"{name}.txt", text, "--hlo")
    selfplay = Program(texts.get("selfplay", ""))
    weights = trainer.selfplay.agent.network.shapes
    return {
        "settings": to_tables(config),
        "topology": target and target.name,
        "devices": len(devices),
        "device_kind": devices[0].device_kind or (target and target.name),
        "states_per_iteration": config.states_per_iteration,
        "parameters": sum(math.prod(x.shape) for x in jax.tree.leaves(weights.params)),
        "flops": flops_of(config),
        "memory_bytes": footprint.parts | {"total": footprint.total},
        "device_bytes": capacity,
        "programs": programs,
        "simulation": None if config.search.rounds else selfplay.turn_of("simulations"),
        "ended_game": selfplay.turn_of("ended_games"),
        "loops": selfplay.loops(),
        "move_kernels": next((x["kernels"] for x in selfplay.loops()), None),
        "fits": fits,
        "warnings": list(filter(None, [staleness_warning(config), not fits and footprint.advice])),
    }


def _compile(lowered: Any, capacity: int | None) -> tuple[dict[str, Any], str]:
    """Its facts, and its text."""
    try:
        program = lowered.compile()
    except jax.errors.JaxRuntimeError as error:
        cause = first_line(error)
        if "RESOURCE_EXHAUSTED" not in cause:
            raise RunError(f"the compiler failed: {cause}") from error
        return {"fits": False, "bytes": None, "collectives": None, "error": cause}, ""
    memory = program.memory_analysis()
    total = memory.argument_size_in_bytes + memory.output_size_in_bytes - memory.alias_size_in_bytes
    total += memory.temp_size_in_bytes + memory.generated_code_size_in_bytes
    text, fits = program.as_text(), capacity is None or total <= capacity
    return {"fits": fits, "bytes": total, "collectives": Program(text).collectives()}, text


def flops_of(config: Config) -> dict[str, float]:
    """The network's alone. An update counts as three forward passes, and a step of MuZero's
    dynamics as one of its representation."""
    ends = *accumulate(parse_boards(config.grow).values()), 10**8
    boards = [at_iteration(config, x) for x in ends]
    counts = [*parse_boards(config.grow).values(), config.iterations - grown_after(config)]
    forward = [_position_flops(make_network(x)) for x in boards]
    each = sum(map(operator.mul, forward, counts))
    searches = config.states_per_iteration * (1 + config.muzero.reanalyse)
    samples = config.learner.updates * config.learner.batch_size * config.passes_per_sample
    searched = searches * (config.search.simulations + 1)
    parts = {"selfplay": each * searched, "updates": 3 * each * samples}
    return {"position": forward[-1], **parts, "total": sum(parts.values())}


def _position_flops(network: Network) -> float:
    game = network.game
    position = jax.ShapeDtypeStruct((1, *game.observation_shape), game.shapes.observation.dtype)
    with jax.default_device(jax.devices("cpu")[0]):  # the count does not depend on the device
        cost: Any = jax.jit(network.predict).lower(network.shapes, position).cost_analysis()
    return cost["flops"]
