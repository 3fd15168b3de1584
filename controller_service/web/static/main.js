import { startAttention } from "./shell/attention.js";
import { startConnectionBanner } from "./shell/connection.js";
import { startHeader } from "./shell/header.js";
import { startPolling } from "./shell/live.js";
import { startRouter } from "./shell/router.js";
import { startLogin } from "./shell/login.js";
import { startStop } from "./shell/stop.js";

startHeader();
startLogin();
startConnectionBanner();
startRouter();
startStop();
startAttention();
startPolling();
