"""What is the spectrum, and how well is it known?"""
