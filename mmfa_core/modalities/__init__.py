"""One likelihood a file, each behind `mmfa_core.engine.modality.Modality`. Internal."""
