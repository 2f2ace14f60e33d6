"""The latency study: is this actuator fast enough?"""
