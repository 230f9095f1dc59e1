"""Prove a spec's requirements with a tube, or find a run that breaks one."""
