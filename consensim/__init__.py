"""consensim"""
