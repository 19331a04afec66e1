"""Is the noise below a limiting curve?"""
