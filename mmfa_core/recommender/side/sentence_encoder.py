"""Embedding text with a pretrained sentence encoder, run by ONNX Runtime.

A model is a folder in the layout of Sentence Transformers (Reimers and Gurevych, 2019), or the name of such a
repository on the Hugging Face Hub. It holds `tokenizer.json` and `onnx/model.onnx` or `model.onnx`.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable, Sequence
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.errors import InputError
from mmfa_core.kernels.compiled import thread_count
from mmfa_core.recommender.side.embedding_cache import EmbeddingCache

BATCH_SIZE = 32
MAX_TOKENS = 256  # or the model's own limit, if that is lower; the rest of a text is not read
MAX_CHARACTERS = 20 * MAX_TOKENS  # so that a huge text is not tokenized only to be cut

_GRAPHS = ("onnx/model.onnx", "model.onnx")
_TOKENIZER, _LENGTH, _POOLING = "tokenizer.json", "sentence_bert_config.json", "1_Pooling/config.json"
_FILES = [*_GRAPHS, *(f"{graph}_data" for graph in _GRAPHS), _TOKENIZER, _LENGTH, _POOLING]
_EXAMPLE = "such as Xenova/all-MiniLM-L6-v2"

# By the names in a model's pooling file: from (texts, tokens, width) and a mask of real tokens to (texts, width).
_POOLINGS: dict[str, Callable[[Floats, Integers], Floats]] = {
    "mean": lambda tokens, mask: np.einsum("ntw,nt->nw", tokens, mask),  # a sum, since the length is normalised away
    "cls": lambda tokens, mask: tokens[:, 0],
    "max": lambda tokens, mask: np.where(mask[..., None], tokens, -np.inf).max(axis=1),
    "lasttoken": lambda tokens, mask: tokens[np.arange(len(tokens)), mask.sum(axis=1) - 1],
}


def embed(name: str, texts: Sequence[str], on_progress: Callable[[float], None] = lambda share: None) -> Floats:
    """(texts, width): a float32 row of unit length for each text, and zeros for a blank one.

    `name` is a folder or a model on the Hub, which is downloaded once. `on_progress` is told the share that is done.
    Raises `InputError` if the extra `encoder` or the model is missing.
    """
    encoder = _load(name)
    texts = [text.strip()[:MAX_CHARACTERS].encode(errors="replace").decode() for text in texts]
    distinct = dict.fromkeys(filter(None, texts))
    known = encoder.cache.read(distinct)
    # A batch is padded to its longest text, so texts of like length go together.
    missing = sorted((text for text in distinct if text not in known), key=len, reverse=True)
    work, done = sum(map(len, missing)), 0
    for start in range(0, len(missing), BATCH_SIZE):
        on_progress(done / work)
        batch = missing[start : start + BATCH_SIZE]
        embedded = dict(zip(batch, encoder.encode(batch), strict=True))
        encoder.cache.write(embedded)
        known |= embedded
        done += sum(map(len, batch))
    on_progress(1.0)
    rows = np.zeros((len(texts), encoder.width), np.float32)
    for row, text in zip(rows, texts, strict=True):
        row[:] = known.get(text, 0)
    return rows


class _Encoder:
    """A loaded model. Threads may share it."""

    def __init__(self, folder: Path, graph: Path) -> None:
        import onnxruntime
        from tokenizers import Tokenizer, Truncation

        self._pool = _pooling(_read_json(folder / _POOLING))
        tokenizer = Tokenizer.from_file(folder / _TOKENIZER)
        length = _read_json(folder / _LENGTH).get("max_seq_length") or MAX_TOKENS
        tokenizer.padding, tokenizer.truncation = None, Truncation(min(length, MAX_TOKENS))
        self._tokenizer = tokenizer.compile()
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = thread_count()
        # Idle threads would spin on the cores that a server needs.
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        self._session = onnxruntime.InferenceSession(str(graph), options, providers=["CPUExecutionProvider"])
        outputs = [output.name for output in self._session.get_outputs()]
        self._output = "sentence_embedding" if "sentence_embedding" in outputs else outputs[0]
        self.width: int = self.encode(["a"]).shape[1]
        self.cache = EmbeddingCache(_digest(folder))

    def encode(self, texts: list[str]) -> Floats:
        tokens = [encoding.ids for encoding in self._tokenizer.encode_batch(texts)]
        lengths = np.array([len(ids) for ids in tokens])
        mask = (np.arange(lengths.max()) < lengths[:, None]).astype(np.int64)
        ids = np.zeros_like(mask)
        ids[mask > 0] = np.concatenate(tokens)
        inputs = {"input_ids": ids, "attention_mask": mask, "token_type_ids": np.zeros_like(mask)}
        (output,) = self._session.run(
            [self._output], {node.name: inputs[node.name] for node in self._session.get_inputs()}
        )
        pooled = self._pool(output, mask) if output.ndim == 3 else output
        unit: Floats = pooled / np.linalg.norm(pooled, axis=1, keepdims=True).clip(1e-12)
        return unit.astype(np.float32)


@cache
def _load(name: str) -> _Encoder:
    if not all(map(find_spec, ("onnxruntime", "tokenizers", "huggingface_hub"))):
        raise InputError("A sentence encoder needs the extra `encoder`: in mmfa's folder, pip install '.[encoder]'")
    folder = Path(name) if Path(name).is_dir() else _from_hub(name)
    graph = _graph(folder)
    if graph is None:
        raise InputError(
            f"The encoder {name!r} lacks {_TOKENIZER} or {_GRAPHS[0]}. Name a model in the ONNX format, {_EXAMPLE}"
        )
    try:
        return _Encoder(folder, graph)
    except Exception as error:  # ONNX Runtime's and the tokenizer's errors have no narrower base
        raise InputError(f"The encoder {name!r} cannot be loaded from {folder}: {error}") from error


def _from_hub(name: str) -> Path:
    """The model's folder in the Hub's local cache. The network is used only if the model is not there yet."""
    from huggingface_hub import snapshot_download, try_to_load_from_cache

    try:
        tokenizer = try_to_load_from_cache(name, _TOKENIZER)
        if isinstance(tokenizer, str) and _graph(Path(tokenizer).parent):
            return Path(tokenizer).parent
        return Path(snapshot_download(name, allow_patterns=_FILES))
    except Exception as error:  # each major version of the client raises the errors of another HTTP library
        raise InputError(
            f"The encoder {name!r} is not a folder, and could not be fetched from the Hugging Face Hub. Check the "
            f"network and the name ({_EXAMPLE}), or give a folder that holds the model. The cause: {error}"
        ) from error


def _graph(folder: Path) -> Path | None:
    """The model's ONNX file, if the folder holds a whole model."""
    graphs = (folder / name for name in _GRAPHS if (folder / name).is_file())
    return next(graphs, None) if (folder / _TOKENIZER).is_file() else None


def _pooling(config: dict[str, Any]) -> Callable[[Floats, Integers], Floats]:
    """The pooling that the model's file names, in the newer form or the older; the mean if there is no file."""
    flags = (key for key, value in config.items() if key.startswith("pooling_mode_") and value)
    modes = [key.removeprefix("pooling_mode_").removesuffix("_tokens").removesuffix("_token") for key in flags]
    mode = config.get("pooling_mode") or "+".join(modes) or "mean"
    if mode not in _POOLINGS:
        raise InputError(f"its pooling is {mode!r}, and the known ones are {', '.join(_POOLINGS)}")
    return _POOLINGS[mode]


def _read_json(path: Path) -> dict[str, Any]:
    return dict(json.loads(path.read_bytes())) if path.is_file() else {}


def _digest(folder: Path) -> bytes:
    """A hash of the model's files, so that a model that changes under one name does not meet its old embeddings."""
    digest = hashlib.sha256(str(MAX_TOKENS).encode())
    for name in _FILES:
        if (folder / name).is_file():
            with (folder / name).open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.digest()
