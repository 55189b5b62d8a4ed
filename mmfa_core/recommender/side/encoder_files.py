"""A sentence encoder's files: finding or downloading them, and reading what they say of the model.

A model is a folder in the layout of Sentence Transformers (Reimers and Gurevych, 2019), or the name of such a
repository on the Hugging Face Hub. It holds `tokenizer.json` and `onnx/model.onnx` or `model.onnx`.
"""

from __future__ import annotations

import hashlib
import json
import threading
import time
from concurrent.futures import Future
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mmfa_core.errors import InputError

RETRY_SECONDS = 300  # for which a failure is remembered

_GRAPHS = ("onnx/model.onnx", "model.onnx")
_TOKENIZER, _LENGTH, _POOLING = "tokenizer.json", "sentence_bert_config.json", "1_Pooling/config.json"
_MODULES = "modules.json"
_USED = [*_GRAPHS, *(f"{graph}_data" for graph in _GRAPHS), _TOKENIZER, _LENGTH, _POOLING]
_APPLIED_MODULES = {"Transformer", "Pooling", "Normalize"}
_EXAMPLE = "such as Xenova/all-MiniLM-L6-v2"

_downloads: dict[tuple[str, str | None], tuple[float, Future[str]]] = {}  # with the time at which each began
_starting = threading.Lock()


@dataclass(frozen=True)
class EncoderFiles:
    folder: Path
    revision: str | None = None  # the commit on the Hub

    @property
    def graph(self) -> Path | None:
        """The ONNX file, if the folder holds a whole model."""
        graphs = (self.folder / name for name in _GRAPHS if (self.folder / name).is_file())
        return next(graphs, None) if self.tokenizer.is_file() else None

    @property
    def tokenizer(self) -> Path:
        return self.folder / _TOKENIZER

    def most_tokens(self) -> int | None:
        most: int | None = self._json(_LENGTH, {}).get("max_seq_length")
        return most

    def pooling(self) -> str | None:
        """How tokens become one vector, by the newer form of the pooling file or the older. None if there is none."""
        config = self._json(_POOLING, {})
        flags = (key for key, value in config.items() if key.startswith("pooling_mode_") and value)
        modes = [key.removeprefix("pooling_mode_").removesuffix("_tokens").removesuffix("_token") for key in flags]
        return config.get("pooling_mode") or "+".join(modes) or None

    def further_layers(self) -> list[str]:
        """The kinds of layer, such as Dense, that the model has besides its transformer and its pooling."""
        kinds = (module["type"].rpartition(".")[2] for module in self._json(_MODULES, []))
        return [kind for kind in kinds if kind not in _APPLIED_MODULES]

    def digest(self) -> str:
        """A hash of all that an embedding depends on."""
        digest = hashlib.sha256()
        for path in filter(Path.is_file, (self.folder / name for name in _USED)):
            with path.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
        return digest.hexdigest()

    def _json(self, name: str, default: Any) -> Any:
        path = self.folder / name
        return json.loads(path.read_bytes()) if path.is_file() else default


def find_files(name: str, revision: str | None, patience: float) -> EncoderFiles:
    """Of a folder, or of a model on the Hub. A download is waited for until it is `patience` seconds old."""
    files = EncoderFiles(Path(name)) if Path(name).is_dir() else _from_hub(name, revision, patience)
    if files.graph is None:
        raise InputError(
            f"The encoder {name!r} lacks {_TOKENIZER} or {_GRAPHS[0]}. Name a model in the ONNX format, {_EXAMPLE}"
        )
    return files


def _from_hub(name: str, revision: str | None, patience: float) -> EncoderFiles:
    """In the Hub's local cache, where a folder is named by its commit. The network is used only if it is not there."""
    from huggingface_hub import try_to_load_from_cache

    try:
        tokenizer = try_to_load_from_cache(name, _TOKENIZER, revision=revision)
        if isinstance(tokenizer, str) and EncoderFiles(Path(tokenizer).parent).graph:
            folder = Path(tokenizer).parent
        else:
            began, download = _download(name, revision)
            folder = Path(download.result(began + patience - time.monotonic()))
    except Exception as error:  # each major version of the client raises the errors of another HTTP library
        cause = str(error) or f"the download has not ended after {patience:g} seconds"
        raise InputError(
            f"The encoder {name!r} is not a folder, and could not be fetched from the Hugging Face Hub. Check the "
            f"network and the name ({_EXAMPLE}), or give a folder that holds the model. The cause: {cause}"
        ) from error
    return EncoderFiles(folder, folder.name)


def _download(name: str, revision: str | None) -> tuple[float, Future[str]]:
    """The one that runs or has lately ended, or else a new one. It has a thread, since the client has no time limit."""
    from huggingface_hub import snapshot_download

    def run(result: Future[str]) -> None:
        try:
            result.set_result(str(snapshot_download(name, revision=revision, allow_patterns=[*_USED, _MODULES])))
        except Exception as error:
            result.set_exception(error)

    with _starting:
        began, result = _downloads.get((name, revision), (0.0, None))
        if result is None or time.monotonic() > began + RETRY_SECONDS:
            began, result = _downloads[name, revision] = time.monotonic(), Future()
            threading.Thread(target=run, args=[result], daemon=True).start()
        return began, result
