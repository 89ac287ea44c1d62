"""What a timetable changes for residents, worked out from it and today's alone."""
