"""The one step that examines measured data: it allows for what it can, and raises a doubt about the rest."""
