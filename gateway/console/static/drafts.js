// Readings that are not signed yet. They last as long as the tab, and so outlast a lost sign-in.

const DRAFTS = "drafts";

/** Another person's are dropped unseen. */
function draftsOf({ draft }) {
  const stored = JSON.parse(sessionStorage.getItem(DRAFTS));
  if (stored?.signer === draft.signer) return stored;
  forgetDrafts();
  return { signer: draft.signer, readings: {} };
}

// A draft does not follow its ECG to another patient.
const keyOf = ({ id, patientKey }) => `${id} ${patientKey}`;

export const keptDraft = (ecg) => draftsOf(ecg).readings[keyOf(ecg)];

export function keepDraft(ecg, unsigned) {
  const drafts = draftsOf(ecg);
  drafts.readings[keyOf(ecg)] = unsigned;
  sessionStorage.setItem(DRAFTS, JSON.stringify(drafts));
}

export const forgetDraft = (ecg) => keepDraft(ecg, undefined);
export const forgetDrafts = () => sessionStorage.removeItem(DRAFTS);
