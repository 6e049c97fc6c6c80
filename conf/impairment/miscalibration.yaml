# Each weight of the combiner is off by its own fixed error, which no designer is told.
name: miscalibration
phase_deg: 15.0 # rms. A real link has only the gains' errors.
gain_db: 1.0 # rms.
