// Starts virtual AGVs of vda-5050-lib:  node agvs.js BROKER_URL EVENT_FILE FLEET_JSON
// What each really does is appended to EVENT_FILE at once, so that a referee misses nothing while the
// broker is down.
const fs = require("fs");
const { AgvController, VirtualAgvAdapter } = require("vda-5050-lib");

const [brokerUrl, eventFile, fleet] = process.argv.slice(2);

class WatchedAdapter extends VirtualAgvAdapter {
  tell(event, fields) {
    const line = JSON.stringify({ vehicle: this.controller.agvId.serialNumber, event, ...fields });
    fs.appendFileSync(eventFile, line + "\n");
  }

  traverseEdge(context) {
    const [start, end] = [context.startNode.nodeId, context.endNode.nodeId];
    this.tell("set off", { start, end });
    const edgeTraversed = () => {
      this.tell("arrived", { end });
      context.edgeTraversed();
    };
    super.traverseEdge({ ...context, edgeTraversed });
  }

  executeAction(context) {
    const { action, node } = context;
    const parameters = Object.fromEntries((action.actionParameters || []).map((p) => [p.key, p.value]));
    const updateActionStatus = (change) => {
      if (change.actionStatus === "FINISHED") {
        this.tell(action.actionType, { node: node && node.nodeId, ...parameters });
      }
      context.updateActionStatus(change);
    };
    super.executeAction({ ...context, updateActionStatus });
  }
}

for (const { manufacturer, serialNumber, heartbeatMs, ...options } of JSON.parse(fleet)) {
  new AgvController(
    { manufacturer, serialNumber },
    { interfaceName: "uagv", vdaVersion: "2.0.0", transport: { brokerUrl, reconnectPeriod: 200 } },
    { agvAdapterType: WatchedAdapter, publishStateInterval: heartbeatMs, publishVisualizationInterval: 0 },
    options,
  ).start();
}

// It ends with the test that started it.
process.stdin.on("end", () => process.exit()).resume();
