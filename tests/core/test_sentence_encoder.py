"""The sentence encoder, on the real Xenova/all-MiniLM-L6-v2, which the first run downloads."""

import json
import os
import shutil
import socket
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest

from mmfa import Recommender
from mmfa_core.errors import InputError
from mmfa_core.recommender.data.facts import ItemFacts
from mmfa_core.recommender.side import embedding_cache, encoder_files, sentence_encoder
from mmfa_core.recommender.side.sentence_encoder import SentenceEncoder, encoder_as_fitted, encoder_to_fit
from mmfa_core.recommender.side.text import TextReader
from mmfa_core.storable import flatten, restore
from tests.support import unavailable

MODEL = "Xenova/all-MiniLM-L6-v2"
load = cache(encoder_to_fit)


def embed(name, *arguments):
    return load(name).embed(*arguments)


@pytest.fixture(scope="module")
def model_folder():
    try:
        return encoder_files.find_files(MODEL, None, 600).folder
    except InputError as error:
        unavailable(str(error))


@pytest.fixture(autouse=True)
def cache_file(model_folder, tmp_path, monkeypatch):
    monkeypatch.setenv("MMFA_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache" / "embeddings.sqlite"


@pytest.fixture
def encoded(monkeypatch):
    """Every text that the model is run on, in order."""
    embed(MODEL, [])
    seen, encode = [], SentenceEncoder.encode
    monkeypatch.setattr(SentenceEncoder, "encode", lambda self, texts: seen.extend(texts) or encode(self, texts))
    return seen


def copy_of(model_folder, folder, pooling):
    (folder / "1_Pooling").mkdir(parents=True)
    (folder / "1_Pooling" / "config.json").write_text(json.dumps(pooling))
    (folder / "model.onnx").symlink_to(model_folder / "onnx" / "model.onnx")
    (folder / "tokenizer.json").symlink_to(model_folder / "tokenizer.json")
    return str(folder)


def test_embeddings_are_those_that_the_model_card_gives():
    rows = embed(MODEL, ["This is an example sentence", "Each sentence is converted"])
    card = [[0.04593, 0.07328, 0.05401], [0.08188, 0.10760, -0.01324]]
    np.testing.assert_allclose(rows[:, :3], card, atol=0.025)  # the card's are of the quantized model


def test_like_meanings_are_near_and_any_text_gives_a_unit_row():
    texts = ["a sofa", "a couch", "quarterly tax return", "猫の弁当箱", "x\0\ud800", "word " * 100_000, "", " \n"]
    rows = embed(MODEL, texts)
    assert rows.dtype == np.float32
    np.testing.assert_allclose(np.linalg.norm(rows, axis=1), [1, 1, 1, 1, 1, 1, 0, 0], atol=1e-5)
    assert rows[0] @ rows[1] > 0.7 > 0.3 > rows[0] @ rows[2]
    assert embed(MODEL, []).shape == (0, 384)


def test_a_text_is_embedded_once_and_progress_rises_to_one(encoded):
    texts, shares = [f"mug {'x' * n}" for n in range(1, 41)], []
    first = embed(MODEL, texts + texts, shares.append)
    again = embed(MODEL, ["teapot", *texts])
    assert encoded == [*reversed(texts), "teapot"]
    np.testing.assert_array_equal(again[1:], first[:40])
    assert 0 == shares[0] < shares[1] < shares[2] == 1


@pytest.mark.parametrize("pooling", [{"pooling_mode_cls_token": True}, {"pooling_mode": "max"}])
def test_a_folder_has_its_own_pooling_which_ignores_padding(model_folder, tmp_path, cache_file, pooling):
    folder = copy_of(model_folder, tmp_path / "model", pooling)
    mean, own = embed(MODEL, ["a sofa"])[0], embed(folder, ["a sofa"])[0]
    assert mean @ own < 0.95
    cache_file.unlink()
    np.testing.assert_allclose(embed(folder, ["a sofa", "a much longer text, which pads the first"])[0], own, atol=1e-5)


def test_processes_share_the_cache_and_need_no_network(encoded):
    texts = [f"plate {n}" for n in range(70)]
    script = f"from {sentence_encoder.__name__} import *; encoder_to_fit({MODEL!r}).embed({texts!r})"
    # Nothing listens on port 0, so any request would fail.
    environment = os.environ | {"HF_ENDPOINT": "http://127.0.0.1:0"}
    writers = [subprocess.Popen([sys.executable, "-c", script], env=environment) for _ in range(2)]
    assert [writer.wait(120) for writer in writers] == [0, 0]
    assert embed(MODEL, texts).any(axis=1).all()
    assert encoded == []


def test_the_cache_is_bounded(cache_file, monkeypatch):
    monkeypatch.setattr(embedding_cache, "MAX_ENTRIES", 5)
    assert embed(MODEL, [f"cup {n}" for n in range(9)]).any(axis=1).all()
    with closing(sqlite3.connect(cache_file)) as database:
        assert database.execute("SELECT count(*) FROM embeddings").fetchone() == (5,)


def test_a_damaged_cache_costs_only_time(cache_file, caplog):
    expected = embed(MODEL, ["a sofa"])
    cache_file.write_bytes(b"not a database" * 100)
    np.testing.assert_array_equal(embed(MODEL, ["a sofa"]), expected)
    assert "MMFA_CACHE_DIR" in caplog.text


def test_what_is_missing_is_named(model_folder, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="is not a folder, and could not be fetched"):
        embed(str(tmp_path / "nowhere"), ["a"])
    with pytest.raises(InputError, match=r"lacks tokenizer\.json or onnx/model\.onnx"):
        embed(str(tmp_path), ["a"])
    with pytest.raises(InputError, match="its pooling is 'weightedmean'"):
        embed(copy_of(model_folder, tmp_path / "odd", {"pooling_mode_weightedmean_tokens": True}), ["a"])
    (tmp_path / "odd" / "tokenizer.json").unlink()
    (tmp_path / "odd" / "tokenizer.json").write_text("{")
    (tmp_path / "odd" / "1_Pooling" / "config.json").unlink()
    with pytest.raises(InputError, match="cannot be loaded"):
        embed(str(tmp_path / "odd"), ["a"])
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    with pytest.raises(InputError, match=r"pip install '\.\[encoder\]'"):
        embed("any/model", ["a"])


def test_a_fit_places_items_by_meaning_and_serves_on_without_its_model(model_folder, tmp_path):
    kinds = ["dog", "puppy", "terrier", "spaniel"], ["violin", "cello", "viola", "piano"]
    titles = [f"{kinds[item % 2][item // 2 % 4]} {item}" for item in range(60)]
    rng = np.random.default_rng(0)
    pairs = [(user, 2 * place + user % 2) for user in range(200) for place in rng.choice(30, 6, False).tolist()]
    folder = copy_of(model_folder, tmp_path / "model", {"pooling_mode_mean_tokens": True})
    model = Recommender(4, encoder=folder).fit(
        pl.DataFrame(pairs, ["user", "item"], orient="row"), pl.DataFrame({"item": range(60), "title": titles})
    )
    model.add_items(pl.DataFrame({"item": [100, 101], "title": ["labrador", "clarinet"]}))  # words never seen
    assert model.recommend_many([0, 1], 1, [100, 101])["item"].to_list() == [100, 101]

    shutil.rmtree(folder)
    model.save(tmp_path / "saved")
    program = """import sys, polars as pl, mmfa
model = mmfa.Recommender.load(sys.argv[1]).add_items(pl.DataFrame({"item": [102, 103], "title": ["dog", "cello"]}))
print(model.recommend_many([0, 1], 1, [102, 103])["item"].to_list())"""
    done = subprocess.run([sys.executable, "-c", program, tmp_path / "saved"], capture_output=True, text=True)
    assert done.stdout.strip() == "[102, 103]", done.stderr
    assert "by their words alone" in done.stderr


def test_a_pooling_that_is_assumed_is_said_and_a_layer_that_would_be_skipped_is_refused(model_folder, tmp_path, caplog):
    folder = copy_of(model_folder, tmp_path / "model", {})
    modules = [{"type": f"sentence_transformers.models.{kind}"} for kind in ("Transformer", "Pooling", "Normalize")]
    (tmp_path / "model" / "modules.json").write_text(json.dumps(modules))
    encoder_to_fit(folder)
    assert "the mean of its tokens" in caplog.text
    (tmp_path / "model" / "modules.json").write_text(json.dumps([*modules, {"type": "models.Dense"}]))
    with pytest.raises(InputError, match=r"layers that its ONNX file lacks: Dense\."):
        encoder_to_fit(folder)


def test_an_encoder_that_has_changed_since_the_fit_is_not_used(model_folder, tmp_path, monkeypatch, caplog):
    folder = copy_of(model_folder, tmp_path / "model", {"pooling_mode": "mean"})
    items = [ItemFacts(title=title) for title in ("a sofa", "a violin", "a tax return")]
    reader, texts = TextReader.fit(items, [], folder, lambda share: None)
    reader = restore(*flatten(reader))
    np.testing.assert_allclose(reader.read(items).encoded, texts.encoded, atol=1e-5)

    (tmp_path / "model" / "1_Pooling" / "config.json").write_text('{"pooling_mode": "cls"}')
    monkeypatch.setattr(sentence_encoder, "_loaded", {})  # as in a new process
    assert not reader.read(items).encoded.any()
    assert "has changed since the fit" in caplog.text
    # An earlier release noted no version.
    assert replace(reader, encoder_version=None).read(items).encoded.any()
    with pytest.raises(InputError, match="has changed since the fit"):
        encoder_as_fitted(folder, None, width=768)


def test_a_model_of_the_hub_is_pinned_to_its_commit(model_folder, tmp_path, monkeypatch):
    version = load(MODEL).version
    repository = tmp_path / "hub" / model_folder.parents[1].name
    for folder in ("refs", "snapshots"):
        (repository / folder).mkdir(parents=True)
    (repository / "snapshots" / version.revision).symlink_to(model_folder)
    copy_of(model_folder, repository / "snapshots" / ("f" * 40), {"pooling_mode": "cls"})
    (repository / "refs" / "main").write_text("f" * 40)
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path / "hub"))
    monkeypatch.setattr(sentence_encoder, "_loaded", {})
    assert encoder_as_fitted(MODEL, version, 384).version == version
    assert encoder_to_fit(MODEL).version.revision == "f" * 40


def test_a_silent_hub_is_asked_once_and_waited_for_once(tmp_path):
    program = f"""from {sentence_encoder.__package__} import sentence_encoder
sentence_encoder.PATIENCE_TO_PLACE = 0.5
for _ in range(100):
    try:
        sentence_encoder.encoder_as_fitted("our/model", None, 384)
    except ValueError as error:
        print(error)
input()"""
    with socket.create_server(("127.0.0.1", 0)) as hub:
        environment = {"HF_ENDPOINT": f"http://127.0.0.1:{hub.getsockname()[1]}", "HF_HOME": str(tmp_path)}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with subprocess.Popen([sys.executable, "-c", program], env=environment, **pipes) as process:
            hub.settimeout(120)
            with hub.accept()[0]:
                answers, _ = process.communicate("\n", timeout=40)
        assert answers.count("has not ended after 0.5 seconds") == 100
        hub.setblocking(False)
        with pytest.raises(BlockingIOError):
            hub.accept()


def test_files_that_failed_to_load_are_read_again_only_after_a_while(model_folder, tmp_path, monkeypatch):
    folder = copy_of(model_folder, tmp_path / "model", {"pooling_mode": "odd"})
    for pooling in ("odd", "mean"):
        (tmp_path / "model" / "1_Pooling" / "config.json").write_text(json.dumps({"pooling_mode": pooling}))
        with pytest.raises(InputError, match="its pooling is 'odd'"):
            encoder_as_fitted(folder, None, 384)
    later = time.monotonic() + encoder_files.RETRY_SECONDS
    monkeypatch.setattr(sentence_encoder, "time", SimpleNamespace(monotonic=lambda: later))
    assert encoder_as_fitted(folder, None, 384).embed(["a"]).any()


def test_telemetry_is_off_before_its_libraries_are_imported(model_folder, tmp_path):
    program = f"""import os, sys
def check(event, arguments):
    for library, variable in {{"onnxruntime": "ORT", "huggingface_hub": "HF_HUB"}}.items():
        if event == "import" and arguments[0] == library:
            assert os.environ[variable + "_DISABLE_TELEMETRY"] == "1"
            print(library)
sys.addaudithook(check)
from {sentence_encoder.__name__} import encoder_to_fit
encoder_to_fit({MODEL!r})"""
    environment = {"HOME": str(tmp_path / "home"), "HF_HUB_CACHE": str(model_folder.parents[2]), "HF_HUB_OFFLINE": "1"}
    environment["NUMBA_CACHE_DIR"] = os.environ["NUMBA_CACHE_DIR"]
    (tmp_path / "home").mkdir()
    done = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True, text=True)
    assert (done.returncode, set(done.stdout.split())) == (0, {"onnxruntime", "huggingface_hub"}), done.stderr
    assert not list((tmp_path / "home").iterdir()), "ONNX Runtime keeps an id of the device there if it reports"
