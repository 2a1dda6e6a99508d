import os, json
K = json.loads(os.environ.get("KNOBS", "{}"))
def X(name, default):
    return K.get(name, default)
