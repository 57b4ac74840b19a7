"""One module for each claim of Schutz & Sathyaprakash (arXiv:2009.10212). docs/claims.md says how to add one."""
