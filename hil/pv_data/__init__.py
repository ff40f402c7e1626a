"""What is done to PV data before a run: several plants are added up, and a typical year is moved to other dates."""
