"""What clusters do to a run, with stand-ins for the parts that need one."""

import errno
import shutil
import socket

import jax
import pytest
from gcsfs.retry import HttpError

from rgsc_jax import RunError, load_run
from rgsc_jax.base import runtime
from rgsc_jax.base.mesh import idle_devices_note, make_mesh
from rgsc_jax.cli import main
from rgsc_jax.run.peers import own_gpus
from rgsc_jax.run.wandb_log import wandb_id
from rgsc_jax.store.ownership import check_still_ours, leave_token, locked
from tests.helpers import TINY


@pytest.mark.parametrize(
    ("visible", "layout", "task", "more", "gpus"),
    [
        ("0,1,2,3", "1(x2)", 0, {}, [0, 1, 2, 3]),
        ("0,1,2,3", "1,2(x3)", 1, {}, [2, 3]),
        ("0", "4(x2)", 3, {}, [0]),
        ("2,3", "2(x2)", 1, {"SLURM_GPUS_PER_TASK": "2"}, [0, 1]),
        ("", "2", 1, {}, None),
    ],
)
def test_slurms_tasks_use_every_gpu_once(visible, layout, task, more, gpus):
    slurm = {"SLURM_STEP_TASKS_PER_NODE": layout, "SLURM_LOCALID": str(task), "SLURM_NODEID": "1"}
    assert own_gpus(slurm | more | {"CUDA_VISIBLE_DEVICES": visible}) == gpus


def test_without_flock_the_newest_writer_takes_over(tmp_path, monkeypatch):
    def flock(*arguments):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr("fcntl.flock", flock)
    with locked(tmp_path), locked(tmp_path):
        killed, resumed = leave_token(tmp_path), leave_token(tmp_path)
        check_still_ours(tmp_path, resumed)
        with pytest.raises(RunError, match="taken over"):
            check_still_ours(tmp_path, killed)


def test_workers_that_do_not_divide_use_the_devices_that_they_can():
    assert [make_mesh(workers).size for workers in (1, 2, 6, 8)] == [1, 2, 3, 4]
    assert "use only 3 of the 4 devices" in idle_devices_note(make_mesh(6), 6)
    assert idle_devices_note(make_mesh(8), 8) is None


def test_a_guest_takes_the_cpu_if_the_accelerator_is_held(monkeypatch):
    def held():
        raise RuntimeError("The TPU is already in use")

    monkeypatch.setattr(jax, "devices", held)
    monkeypatch.setattr(jax.extend.backend, "clear_backends", lambda: None)
    assert runtime.start_as_guest() == "The TPU is already in use"


def test_a_port_that_is_taken_is_not_called_a_missing_peer(capsys, monkeypatch):
    monkeypatch.setattr("rgsc_jax.run.cluster.leave", lambda status: None)
    with socket.create_server(("127.0.0.1", 0)) as other:
        flags = f"--coordinator 127.0.0.1:{other.getsockname()[1]} --num-processes 2 --process-id 0"
        assert main(["train", *TINY, *flags.split()]) == 2
    assert "Address already in use" in capsys.readouterr().err


def test_a_buckets_refusal_is_one_message(capsys, monkeypatch):
    def refuse(path):
        raise HttpError({"code": 401, "message": "Anonymous caller"})

    monkeypatch.setattr("rgsc_jax.cli.serve.load_run", refuse)
    assert main(["serve", "somewhere"]) == 1
    assert "Anonymous caller" in capsys.readouterr().err


def test_the_wandb_id_belongs_to_the_run_and_not_to_its_place(tiny_run, tmp_path):
    def new_run():
        (tmp_path / "run").mkdir()
        shutil.copy(tiny_run.path / "config.toml", tmp_path / "run")
        return load_run(tmp_path / "run")

    first = wandb_id(new_run())
    assert wandb_id(load_run((tmp_path / "run").rename(tmp_path / "moved"))) == first
    assert wandb_id(new_run()) != first
