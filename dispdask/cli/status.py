import json as json_text

from dispdask.cli.flags import Switch


def status(out: str, /, *, json: Switch = False) -> None:
    """Say how far a run has come and whether it is alive, from any machine that can read its output.

    Parameters
    ----------
    out
        The output folder of a run.
    json
        Print it for a program.
    """
    from dispdask.pipeline import status as pipeline
    from dispdask.viz.terminal import stage_line

    found = pipeline.status(out)
    if json:
        print(json_text.dumps(found, indent=2))
        return
    where = (
        f" on {found['host']} (process {found['pid']}), with {found['worker_count']} worker(s)"
        if found["alive"]
        else ""
    )
    print(f"{found['state']}{where}. {found['message']}".strip())
    for stage in found["stages"]:
        print(" ", stage_line(stage if found["alive"] else stage | {"remaining_s": None}))
    for failure in found["failures"]:
        print(f"  failed: {failure['item']} ({failure['stage']}): {failure['cause']}")
    if found["failed"] > len(found["failures"]):
        print(f"  and {found['failed'] - len(found['failures'])} more failures")
