"""A run in a flat bucket. It must be started in a network namespace that has only loopback."""

import os
import socket
import subprocess
import sys
import tempfile

assert [name for _, name in socket.if_nameindex()] == ["lo"], "the libraries look for credentials"
ADDRESS = "http://127.0.0.1:9023"
os.environ |= {
    "STORAGE_EMULATOR_HOST": ADDRESS,
    "TENSORSTORE_GCS_HTTP_URL": ADDRESS,
    "TENSORSTORE_GCS_BACKEND": "gcs",
    "GOOGLE_AUTH_TOKEN_FOR_TESTING": "none",
    "GOOGLE_CLOUD_PROJECT": "test",
    "NO_GCE_CHECK": "true",
    "GCSFS_EXPERIMENTAL_ZB_HNS_SUPPORT": "false",
}

from gcp_storage_emulator import server  # noqa: E402
from gcp_storage_emulator.handlers import objects  # noqa: E402

import rgsc_jax  # noqa: E402
from rgsc_jax.store.saves import numbered  # noqa: E402
from tests.helpers import TINY, assert_trees_equal, nearly, timeless  # noqa: E402
from tests.run.checks import full_state, train_command  # noqa: E402
from tests.run.test_cluster import KILLED_IN_A_SAVE, launch  # noqa: E402

OUT = "gs://runs/first"


def download(request, response, storage, plain=objects.download):
    """With the header from which TensorStore takes an object's version."""
    plain(request, response, storage)
    if response.status < 300:
        found = storage.get_file_obj(request.params["bucket_name"], request.params["object_id"])
        response["x-goog-generation"] = str(found["generation"])


def main():
    objects.download = download
    emulator = server.create_server("127.0.0.1", 9023, in_memory=True, default_bucket="runs")
    emulator.start()
    try:
        check()
    finally:
        emulator.stop()


def check():
    flags = *TINY, "--no-final-match", "--out", OUT
    subprocess.run(train_command(*flags, "--iterations", 1), check=True)
    killed = subprocess.run([sys.executable, "-c", KILLED_IN_A_SAVE, "train", *flags])
    run = rgsc_jax.load_run(OUT)
    assert (killed.returncode, numbered(run.path / "checkpoints"), len(run.metrics)) == (-9, [1], 2)

    leader, other = launch(*[train_command(*flags)] * 2)
    assert (leader.status, other.status) == (0, 0), leader.err + other.err
    assert "Resuming after iteration 1" in leader.out
    assert sorted(x.name for x in (run.path / "checkpoints").glob("*")) == ["2", "3"]
    assert len(list((run.path / "tensorboard").glob("events.*"))) == 3

    with tempfile.TemporaryDirectory() as scratch:
        local = rgsc_jax.train(rgsc_jax.load_run(OUT).config, scratch)
        assert timeless(run.metrics) == list(map(nearly, local.metrics))
        assert_trees_equal(*(full_state(x).workers.lanes.line for x in (run, local)))
    assert run.snapshots == [0, 1, 2, 3]
    print(rgsc_jax.match(OUT, f"{OUT}@0", games=4).games, "games played")


if __name__ == "__main__":
    main()
