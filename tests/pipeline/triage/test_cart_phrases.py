import pytest

from pipeline.cart_text.phrases import critical_phrases

CRITICAL = {
    "stemi": """
        ** ** ACUTE MI / STEMI ** ** | Inferior infarct , possibly acute | Anterolateral injury pattern
        ST elevation, consider anterior injury or acute infarct | Cannot rule out acute inferior infarct
        >>> Acute MI <<< | ST ELEVATION, CONSIDER ANTERIOR INJURY | Inferior infarct, acute (RCA)
        ST elevation suggests anterior injury | *** CONSIDER ACUTE ST ELEVATION MI ***
        *** MEETS ST ELEVATION MI CRITERIA *** | *** ACUTE MI SUSPECTED *** | *** STEMI ***
        Acute ST elevation anterior infarct | Acute Extensive Anterior MI | Anterior MI, possibly acute
        INFERIOR MYOCARDIAL INFARCTION, PROBABLY ACUTE | *** Critical Test Result: STEMI | ACUTE Ml
        Akuter Vorderwandinfarkt | Hinterwandinfarkt, möglicherweise akut | ST-Hebungsinfarkt
        Infarctus inférieur, peut-être aigu | Infarctus du myocarde aigu | Lésion sous-épicardique antérieure
        Infarto agudo de miocardio | No se puede descartar infarto anterior agudo | *** IAMCEST ***
        Enfarte agudo do miocárdio | Infarto inferior, possivelmente agudo | Infarto miocardico acuto
        Sopraslivellamento ST, considerare lesione anteriore""",
    "vt": """
        Non-sustained ventricular tachycardia | Wide QRS tachycardia | Wide-QRS tachycardia | Asystole
        Ventricular tachycardia has replaced Sinus rhythm | Ventrikuläre Tachykardie | Kammerflimmern
        Tachykardie mit breitem QRS | Tachycardie à QRS larges | Fibrillation ventriculaire
        Taquicardia ventricular | Fibrilación ventricular | Fibrilação ventricular | Taquicardia de QRS ancho
        Tachicardia ventricolare non sostenuta | Extreme tachycardia with wide complex""",
    "high_grade_block": """
        Sinus rhythm with complete heart block | 2nd degree A-V block (Mobitz II) | Predominant 2:1 AV block
        AV block, complete (third-degree) | *** Critical Test Result: AV Block | AV block, advanced
        Sinus rhythm with 2nd degree A-V block with 2:1 A-V conduction | Atrial flutter with complete AV block
        AV-Block III. Grades | Totaler AV-Block | Bloc AV du 3e degré | BAV complet | Bloqueo AV completo
        Bloqueo auriculoventricular de tercer grado | Bloqueio AV total | Blocco AV di III grado
        Sinus rhythm with 2:1 AV block has replaced Atrial flutter""",
    "tachycardia": "EXTREME TACHYCARDIA | *** Critical Test Result: High HR | >>> Very High Heart Rate <<<",
    "bradycardia": "Extreme bradycardia | Bradicardia extrema | Critical Test Result: Low HR",
    "cart_statement": """
        *** Critical Test Result: Long QTc | Kritisches Testergebnis: Arrhythmie | >>> Acute Ischemia <<<""",
}
HARMLESS = """
    Anterior infarct, age undetermined | Supraventricular tachycardia | Tachycardie supraventriculaire
    Supraventrikuläre Tachykardie | Sinus rhythm has replaced Ventricular tachycardia | No acute infarct
    Complete heart block is no longer present | Non-STEMI | NSTEMI | Test Reason : STEMI | Systemic disease
    Indication: ventricular tachycardia | Indikation: akuter Infarkt | Motivo: IAM | History of STEMI
    2nd degree AV block (Mobitz I) | No evidence of acute MI | Does not meet STEMI criteria | STEMI negative
    Kein Anhalt für akuten Infarkt | Pas d'infarctus aigu | Sin signos de infarto agudo | Sem infarto agudo
    Nessun infarto acuto | Kammertachykardie nicht mehr vorhanden | Taquicardia ventricular ya no está
    Atrial flutter with 2:1 AV block | Atrial flutter with predominant 4:1 AV block | Acute pericarditis
    Vorhofflattern mit 2:1 AV-Block | Flutter auricular con bloqueo AV 2:1 | Acute mitral regurgitation
    Atrial tachycardia with 2:1 A-V block | Atrial fibrillation with rapid ventricular response
    ST elevation, consider early repolarization, pericarditis, or injury
    Incomplete right bundle branch block
    Marked ST abnormality, possible inferior subendocardial injury | ST elevation, probably due to LVH
    Sinus tachycardia | Marked sinus bradycardia | Critical value: none | Lésion sous-endocardique"""


def cases(text):
    return [each.strip() for line in text.strip().splitlines() for each in line.split(" | ")]


def kinds(text):
    return {kind for kind, _ in critical_phrases(text)}


@pytest.mark.parametrize("kind", CRITICAL)
def test_a_critical_phrase_is_found_with_spaces_dropped_or_wrapped_anywhere(kind):
    for text in cases(CRITICAL[kind]):
        words = text.split()
        wrapped = [" ".join(words[:at]) + "\n" + " ".join(words[at:]) for at in range(len(words))]
        forms = [
            text,
            text.upper(),
            text.replace(" ", ""),
            f"Pacemaker: No\n{text}\nNegative T waves",
            *wrapped,
        ]
        assert [form for form in forms if kind not in kinds(form)] == []


def test_denials_priors_requests_and_harmless_statements_are_not_critical():
    forms = [form for text in cases(HARMLESS) for form in (text, text.replace(" ", ""))]
    assert [form for form in forms if kinds(form)] == []


@pytest.mark.parametrize(
    "text",
    [
        "Old inferior infarct\nAcute pericarditis",
        "First degree AV block\nComplete right bundle branch block",
        "Sinus rhythm with 1st degree AV block\nIII",
        "Sinus rhythm has replaced\nVentricular tachycardia",
        "No evidence of\nacute infarct",
        "Complete heart block is no\nlonger present",
        "Atrial flutter with\n2:1 AV block",
        "Atrial flutter\nVentricular rate 75",
        "AV block I\n12:14:10",
    ],
)
def test_two_lines_do_not_make_up_a_critical_phrase(text):
    assert not kinds(text)


def test_the_cart_is_quoted_in_its_own_letters():
    text = "Test Reason: chest pain *** Infarctus antérieur,\npeut-être AIGU"
    assert list(critical_phrases(text)) == [("stemi", "Infarctus antérieur, peut-être AIGU")]
