"""Embedding text with a pretrained sentence encoder, run by ONNX Runtime."""

from __future__ import annotations

import hashlib
import logging
import os
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.util import find_spec

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.errors import InputError
from mmfa_core.kernels.compiled import thread_count
from mmfa_core.recommender.side import encoder_files
from mmfa_core.recommender.side.embedding_cache import EmbeddingCache
from mmfa_core.recommender.side.encoder_files import EncoderFiles, find_files
from mmfa_core.storable import storable

BATCH_SIZE = 32
MAX_TOKENS = 256  # or the model's own limit, if that is lower; the rest of a text is not read
MAX_CHARACTERS = 20 * MAX_TOKENS  # so that a huge text is not tokenized only to be cut
# Seconds for a download. A request may be waiting for its items to be placed.
PATIENCE_TO_FIT, PATIENCE_TO_PLACE = 1800, 10

# By the names in a model's pooling file: from (texts, tokens, width) and a mask of real tokens to (texts, width).
_POOLINGS: dict[str, Callable[[Floats, Integers], Floats]] = {
    "mean": lambda tokens, mask: np.einsum("ntw,nt->nw", tokens, mask),  # a sum, since the length is normalised away
    "cls": lambda tokens, mask: tokens[:, 0],
    "max": lambda tokens, mask: np.where(mask[..., None], tokens, -np.inf).max(axis=1),
    "lasttoken": lambda tokens, mask: tokens[np.arange(len(tokens)), mask.sum(axis=1) - 1],
}

log = logging.getLogger("mmfa")


@storable("encoder_version")
@dataclass(frozen=True)
class EncoderVersion:
    """Which weights a model was fitted with. Embeddings by any others would be in another space."""

    digest: str  # of the encoder's files
    revision: str | None  # its commit on the Hub


class SentenceEncoder:
    """A loaded model. Threads may share it."""

    def __init__(self, files: EncoderFiles) -> None:
        import onnxruntime
        from tokenizers import Tokenizer, Truncation

        onnxruntime.disable_telemetry_events()  # for the builds that do not read the variable
        pooling = files.pooling()
        if pooling not in (None, *_POOLINGS):
            raise InputError(f"its pooling is {pooling!r}, and the known ones are {', '.join(_POOLINGS)}")
        self._pool = _POOLINGS[pooling or "mean"]
        tokenizer = Tokenizer.from_file(files.tokenizer)
        tokenizer.padding, tokenizer.truncation = None, Truncation(min(files.most_tokens() or MAX_TOKENS, MAX_TOKENS))
        self._tokenizer = tokenizer.compile()
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = thread_count()
        # Idle threads would spin on the cores that a server needs.
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        self._session = onnxruntime.InferenceSession(str(files.graph), options, providers=["CPUExecutionProvider"])
        outputs = [output.name for output in self._session.get_outputs()]
        is_whole = "sentence_embedding" in outputs  # such a graph holds the pooling, and every layer after it
        self._output = "sentence_embedding" if is_whole else outputs[0]
        self.states_pooling = is_whole or pooling is not None
        self.missing_layers = [] if is_whole else files.further_layers()
        self.width: int = self.encode(["a"]).shape[1]
        self.version = EncoderVersion(files.digest(), files.revision)
        self._cache = EmbeddingCache(hashlib.sha256(f"{MAX_TOKENS} {self.version.digest}".encode()).digest())

    def embed(self, texts: Sequence[str], on_progress: Callable[[float], None] = lambda share: None) -> Floats:
        """(texts, width): a float32 row of unit length for each text, and zeros for a blank one.

        `on_progress` is told the share that is done.
        """
        texts = [text.strip()[:MAX_CHARACTERS].encode(errors="replace").decode() for text in texts]
        distinct = dict.fromkeys(filter(None, texts))
        known = self._cache.read(distinct)
        # A batch is padded to its longest text, so texts of like length go together.
        missing = sorted((text for text in distinct if text not in known), key=len, reverse=True)
        work, done = sum(map(len, missing)), 0
        for start in range(0, len(missing), BATCH_SIZE):
            on_progress(done / work)
            batch = missing[start : start + BATCH_SIZE]
            embedded = dict(zip(batch, self.encode(batch), strict=True))
            self._cache.write(embedded)
            known |= embedded
            done += sum(map(len, batch))
        on_progress(1.0)
        rows = np.zeros((len(texts), self.width), np.float32)
        for row, text in zip(rows, texts, strict=True):
            row[:] = known.get(text, 0)
        return rows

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


_loaded: dict[tuple[str, EncoderVersion | None], SentenceEncoder] = {}
_failures: dict[EncoderFiles, tuple[float, str]] = {}  # the time at which to try again, and the cause


def encoder_to_fit(name: str) -> SentenceEncoder:
    """The model that a folder or a name on the Hub now stands for. Raises `InputError` if it cannot be run whole."""
    encoder = _load(name, None, PATIENCE_TO_FIT, may_retry=True)
    if encoder.missing_layers:
        raise InputError(
            f"The encoder {name!r} has layers that its ONNX file lacks: {', '.join(encoder.missing_layers)}. "
            "Export it with an output named sentence_embedding, or choose another"
        )
    if not encoder.states_pooling:
        log.warning("the encoder %r has no 1_Pooling/config.json, so the mean of its tokens is taken", name)
    _loaded[name, encoder.version] = encoder
    return encoder


def encoder_as_fitted(name: str, version: EncoderVersion | None, width: int) -> SentenceEncoder:
    """The model that a fit used, or else `InputError`. Of a fit that noted no version, only the width is known."""
    if (name, version) not in _loaded:
        revision = version.revision if version else None
        _loaded[name, version] = _load(name, revision, PATIENCE_TO_PLACE, may_retry=False)
    encoder = _loaded[name, version]
    if encoder.width != width or (version and encoder.version.digest != version.digest):
        raise InputError(f"The encoder {name!r} has changed since the fit: put its files back and restart, or fit anew")
    return encoder


def _load(name: str, revision: str | None, patience: float, may_retry: bool) -> SentenceEncoder:
    """Unless `may_retry`, files that have lately failed to load are not read again."""
    if not all(map(find_spec, ("onnxruntime", "tokenizers", "huggingface_hub"))):
        raise InputError("A sentence encoder needs the extra `encoder`: in mmfa's folder, pip install '.[encoder]'")
    # Both libraries report on their use unless they are told otherwise before their import.
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")
    files = find_files(name, revision, patience)
    retry_at, cause = _failures.get(files, (0.0, ""))
    if may_retry or time.monotonic() >= retry_at:
        try:
            return SentenceEncoder(files)
        except Exception as error:  # ONNX Runtime's and the tokenizer's errors have no narrower base
            cause = str(error)
            _failures[files] = time.monotonic() + encoder_files.RETRY_SECONDS, cause
    raise InputError(f"The encoder {name!r} cannot be loaded from {files.folder}: {cause}")
