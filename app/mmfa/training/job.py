"""The process that a server starts for a queued job: `python -m mmfa.training.job ID`."""

from __future__ import annotations

import logging
import signal
import sys

from mmfa.training.priority import yield_processor


def main(job_id: int) -> None:
    yield_processor()  # before the imports, which take a second of processor time themselves
    signal.signal(signal.SIGTERM, signal.default_int_handler)

    from mmfa.logs import log_as_json
    from mmfa.settings import StoreSettings, read_settings
    from mmfa.store.database import Database
    from mmfa.training.options import TrainingSettings
    from mmfa.training.trainer import run_job

    log_as_json()
    try:
        with Database(read_settings(StoreSettings).database_url) as database:
            run_job(database, job_id, read_settings(TrainingSettings), lambda stage, share: None)
    except BaseException:
        logging.getLogger("mmfa").exception("job failed", extra={"fields": {"job": job_id}})
        sys.exit(1)


if __name__ == "__main__":
    main(int(sys.argv[1]))
