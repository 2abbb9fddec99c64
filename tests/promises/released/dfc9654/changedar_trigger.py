"""
{
    "plugin_type": ["scheduled"],
    "scheduled_args_config": [
        {
            "name": "config",
            "example": "/etc/changedar/changedar.yaml",
            "description": "The configuration, as for changedar run.",
            "required": true
        }
    ]
}
"""

# InfluxDB 3 Explorer reads the docstring above as JSON.
# Each call is one `changedar run --once`: the cursor is in the state folder, not in the engine's
# cache, which a restart empties. The engine's own writes hide their failures, so the pass reads
# and writes over HTTP, as it does anywhere else.

from contextlib import closing
from pathlib import Path

from changedar_plugin.config.loading import load_config
from changedar_plugin.errors import ChangedarError, InputError
from changedar_plugin.service.live import LiveJob
from changedar_plugin.service.passes import Site


def process_scheduled_call(influxdb3_local, schedule_time, args=None):
    try:
        if not (args or {}).get("config"):
            raise InputError("Create the trigger with --trigger-arguments config=FILE.")
        with (
            closing(Site(load_config(Path(args["config"])))) as site,
            closing(LiveJob(site, on_event=lambda e: influxdb3_local.info(e.summary))) as job,
        ):
            job.run_pass()
    except ChangedarError as error:
        # Not raised: with --error-behavior disable, one failed pass would end all detection.
        influxdb3_local.error(f"changedar: {error}")
