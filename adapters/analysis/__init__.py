"""What a network means for riders and for the agency: its timetable, figures and map layers."""
