// Polls the service for what is new, for ever, and notices when it stops answering.

const POLL_MS = 300;
const RETRY_MS = 1000;
const SILENCE_MS = 4000;
const [UNAUTHORISED, BUSY] = [401, 503];

/** Calls onUpdate(service, sensors) for each answer, and onLost(cause) for each failure. */
export async function follow(onUpdate, onLost) {
  let known = {};
  for (;;) {
    try {
      const [service, ...sensors] = await fetchLines(
        `console/updates?${new URLSearchParams(known)}`,
      );
      known = { run: service.run, after: service.revision };
      onUpdate(service, sensors);
      await sleep(POLL_MS);
    } catch (error) {
      onLost(error instanceof LinkError ? error.message : "its answer could not be read");
      if (!(error instanceof LinkError)) console.error(error);
      await sleep(RETRY_MS);
    }
  }
}

/** The data and fit of an alarm, or null if the service no longer has them. */
export async function fetchWaveform(alarmId) {
  const [waveform] = await fetchLines(
    `console/waveform?${new URLSearchParams({ alarm: alarmId })}`,
  );
  return waveform;
}

/** The lines past a contact, each with its data and the fit. */
export async function fetchProfiles(contactId) {
  const [profiles] = await fetchLines(
    `console/profiles?${new URLSearchParams({ contact: contactId })}`,
  );
  return profiles;
}

/** Throws an Error whose message is for the operator. */
export async function post(action, body, token) {
  const response = await fetch(`console/${action}`, {
    method: "POST",
    headers: {
      "Content-Type": "application/json",
      ...(token && { Authorization: `Bearer ${token}` }),
    },
    body: JSON.stringify(body),
    signal: AbortSignal.timeout(SILENCE_MS),
  }).catch(() => {
    throw new LinkError("The service does not answer.");
  });
  if (response.ok) return;
  const refusal = new LinkError(await response.text());
  throw Object.assign(refusal, { wantsToken: response.status === UNAUTHORISED });
}

class LinkError extends Error {}

async function fetchLines(url) {
  const text = await fetchText(url);
  return text
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
}

// A frozen service keeps its connections open, so only silence shows it. The limit is on
// silence and not on the whole answer, which may be slow to cross a radio link.
async function fetchText(url) {
  const abort = new AbortController();
  let timer;
  const heard = () => {
    clearTimeout(timer);
    timer = setTimeout(() => abort.abort(), SILENCE_MS);
  };
  try {
    heard();
    const response = await fetch(url, { signal: abort.signal });
    if (response.status === BUSY) throw new LinkError("it is too busy to serve this console");
    if (!response.ok) throw new LinkError(`it answers with error ${response.status}`);
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    let text = "";
    for (let part = await reader.read(); !part.done; part = await reader.read()) {
      heard();
      text += part.value;
    }
    return text;
  } catch (error) {
    if (error instanceof LinkError) throw error;
    throw new LinkError(abort.signal.aborted ? "it has stopped answering" : "it cannot be reached");
  } finally {
    clearTimeout(timer);
  }
}

function sleep(milliseconds) {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}
