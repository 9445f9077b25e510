"""The bootstrap service: enrolment, topology slices, jobs and barriers."""
