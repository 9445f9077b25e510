"""Bringing the folders of earlier releases up to today's formats. The rest reads only today's."""
