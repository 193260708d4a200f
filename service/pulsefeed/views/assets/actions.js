// Pause, resume and override, each after a confirmation with a reason; and saving the report.

const NOTICE_MS = 12_000;
const REPORT_WITHIN_MS = 300_000;

const ACTIONS = {
  pause: {
    verb: "Pause",
    route: "pause",
    effect: () => "Pending pulses are cancelled, and none is given until you resume. Estimation goes on.",
    body: ({ reactor }) => ({ reactors: reactor && [reactor] }),
    done: (subject, { pulses = [] }) => {
      const claimed = pulses.map((pulse) => pulse.reactor).join(", ");
      return `Paused ${subject}.${claimed && ` The robot has already claimed pulses for ${claimed}, and may still give them.`}`;
    },
  },
  resume: {
    verb: "Resume",
    route: "resume",
    effect: () => "Feeding goes on from the next cycle. Missed pulses are not made up.",
    body: ({ reactor }) => ({ reactors: reactor && [reactor] }),
    done: (subject) => `Resumed ${subject}.`,
  },
  override: {
    verb: "Override",
    route: "pulses/override",
    effect: ({ when }) => `Your volume replaces the pulse at ${when}. It is not checked against the DOT bound.`,
    body: ({ reactor, due }) => ({ reactor, due, volume_ul: element("volume").valueAsNumber }),
    done: (subject) => `Overrode the next pulse of ${subject}.`,
  },
};

// What the open dialog is about. It is copied, because the view behind it goes on changing.
let asked = null;
let noticeTimer = null;

function notify(message) {
  element("notice").textContent = message;
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => (element("notice").textContent = ""), NOTICE_MS);
}

function ask(button) {
  asked = { ...button.dataset, id: button.id, subject: button.dataset.reactor ?? "all reactors" };
  const { verb, effect } = ACTIONS[asked.action];
  const withVolume = asked.action === "override";
  element("volume").value = element("reason").value = "";
  element("confirm-title").textContent = `${verb} ${asked.subject}?`;
  element("confirm-effect").textContent = effect(asked);
  element("confirm-submit").textContent = verb;
  element("confirm-problem").textContent = "";
  element("volume-label").textContent = `Volume, ${asked.min} to ${asked.max} µL`;
  element("volume-field").hidden = !withVolume;
  Object.assign(element("volume"), { min: asked.min, max: asked.max, disabled: !withVolume });
  element("confirm").showModal();
}

async function act() {
  const action = ACTIONS[asked.action];
  const [reason, by] = [element("reason").value.trim(), element("by").value.trim() || undefined];
  const body = { ...action.body(asked), reason, by };
  const response = await call(experimentPath(asked.experiment, action.route), { body });
  if (!response.ok) {
    element("confirm-problem").textContent = await problemIn(response);
    return;
  }
  notify(action.done(asked.subject, await response.json()));
  element("confirm").close();
  refresh();
}

async function saveReport(name) {
  notify("Writing the report…");
  const response = await call(experimentPath(name, "report"), { withinMs: REPORT_WITHIN_MS });
  if (!response.ok) return notify(await problemIn(response));
  const href = URL.createObjectURL(await response.blob());
  Object.assign(document.createElement("a"), { href, download: `${name}.html` }).click();
  URL.revokeObjectURL(href);
  notify("The report is among your downloads.");
}

element("view").addEventListener("click", ({ target }) => {
  if (target.dataset.action) ask(target);
  if (target.dataset.report) {
    saveReport(target.dataset.report).catch(() => notify("The service did not send the report."));
  }
});
element("confirm-cancel").addEventListener("click", () => element("confirm").close());
element("confirm").addEventListener("close", () => (element(asked.id) ?? element("main"))?.focus());
element("confirm-form").addEventListener("submit", async (event) => {
  event.preventDefault();
  element("confirm-submit").disabled = true;
  try {
    await act();
  } catch {
    element("confirm-problem").textContent =
      "The service did not answer, so this may or may not have happened. Try again, or look in the log.";
  } finally {
    element("confirm-submit").disabled = false;
  }
});
