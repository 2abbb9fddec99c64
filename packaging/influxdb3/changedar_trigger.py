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

from changedar_plugin import ChangedarError, InputError, run_once


def process_scheduled_call(influxdb3_local, schedule_time, args=None):
    try:
        if not (args or {}).get("config"):
            raise InputError("Create the trigger with --trigger-arguments config=FILE.")
        run_once(args["config"], on_event=lambda event: influxdb3_local.info(event.summary))
    except ChangedarError as error:
        # Not raised: with --error-behavior disable, one failed pass would end all detection.
        influxdb3_local.error(f"changedar: {error}")
