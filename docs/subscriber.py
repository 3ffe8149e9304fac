"""Print every revision of every earthquake: python subscriber.py HOST PORT"""

import asyncio
import json
import sys

import aiomqtt


async def main(host, port):
    revisions = {}
    async with aiomqtt.Client(host, int(port)) as client:
        await client.subscribe("onsetd/v1/event/#", qos=1)
        async for message in client.messages:
            event = json.loads(message.payload)
            if event["revision"] > revisions.get(event["id"], 0):  # A message may come twice.
                revisions[event["id"]] = event["revision"]
                place = f"{event['latitude']}, {event['longitude']}, {event['depth_km']} km"
                print(event["state"], event["time"], place, f"M{event['magnitude']}")


asyncio.run(main(*sys.argv[1:]))
