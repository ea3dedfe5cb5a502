/**
 * Runs the file that its argument names, as `python FILE` would.
 *
 * MCP Mesh's runtime sets a timer at each decorator, and takes a second without another for the end of the file. After a
 * slow import, or on a busy machine, it then registers half an agent on a spare server that answers no call. So that
 * timer waits here until the file has started its server, or has ended, or has had 20 s for it.
 */
export const PYTHON_PRELOAD = `
import os, sys, threading, time

def is_loading():
    return threading.main_thread().is_alive() and "uvicorn.lifespan.on" not in sys.modules

def run_once_loaded(timer, run=threading.Timer.run):
    if str(getattr(timer.function, "__module__", "")).startswith("_mcp_mesh.pipeline."):
        end = time.monotonic() + 20
        while is_loading() and time.monotonic() < end and not timer.finished.wait(0.05):
            pass
    run(timer)

threading.Timer.run = run_once_loaded

del sys.argv[0]
main = sys.modules["__main__"]
main.__file__ = sys.argv[0]
if sys.path[0] == "":
    sys.path[0] = os.path.dirname(os.path.realpath(main.__file__))
with open(main.__file__, "rb") as file:
    source = file.read()
exec(compile(source, main.__file__, "exec"), vars(main))
`;
