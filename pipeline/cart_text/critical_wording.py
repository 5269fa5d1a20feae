"""What carts print, in English, German, French, Spanish, Portuguese and Italian.

Each entry is a regular expression over lower-case text without accents. A space stands for any gap or none.
"""

_START = "(?<![a-z])"
_END = "(?![a-z])"
_LINE_END = r"(?=[^\S\n]*(?:[\n.;*)]|\Z))"

_WALL = (
    "(?:(?:antero|infero|postero|latero) )?(?:(?:ant|inf|post)eri(?:or|eur)|lateral|septal|settal|apical"
    "|basal|diaphragmal|(?:vorder|hinter|seiten)wand)(?:e[rsn]?)?"
)
_PLACE = (
    f"(?:(?:{_WALL}|extensive|high|right ventricular|transmural|myocardial|wall|ausgedehnter|myokard|herz"
    "|du myocarde|myocardique|etendu|(?:de|del|do) miocardio|miocardic[oa]|extenso|esteso) ){0,4}"
)
_PERHAPS = (
    "(?:(?:possibly|probably|likely|may be|moglicherweise|wahrscheinlich|vermutlich|eventuell|evtl?\\.?"
    "|peut etre|possiblement|probablement|poss?i[bv](?:le|el)?mente|pro[bv]a[bv](?:le|el|il)mente"
    "|poss?ible|probable|possivel|provavel|possibile|probabile|forse) )?"
)
# OCR reads a capital I as l or 1.
_MI = f"m[il1](?={_END}|suspect|criteria|stemi)"
_NOT_PERICARDITIS = "(?!(?:e[rs]?)? peri[ck]ard)"
_AV_BLOCK = "(?:a v|atrio ventricular|atrioventrikulare?r|heart) block"
_BLOC_AV = (
    "(?:(?:bloc|bloqueo|bloqueio|blocco) (?:a v|(?:auriculo|atrio) ventric[ou]la(?:ire|re?)"
    "|cardiac?[oq](?:ue)?)"
    f"|{_START}bav)"
)
_NO_BRANCH = "(?! (?:right|left|[rl]bbb|bundle|rechts|links|[rl]sb|de rama|de ramo|di branca|de branche))"
_DEGREE = "(?:degree|deg\\.?|°)"
_VENTRICULAR = "ventric[ou]la(?:ire|re?)"
_TACHYCARDIA = "(?:tachy[ck]ardi[ae]|taquicardia|tachicardia)"
_BRADYCARDIA = "brad[iy][ck]ardi[ae]"
_EXTREME = "(?:extrem[ea]|estrema)"
_CRITICAL_RESULT = (
    "(?:critical (?:test )?(?:result|value)|kritische[rs] (?:test ergebnis|ergebnis|wert)"
    "|resultat (?:d[eu] test )?critique|resultado (?:de (?:la )?prueba |d[eo] teste )?critico"
    "|risultato (?:(?:del )?test )?critico)"
)

CRITICAL = {
    "stemi": (
        f"acute {_PLACE}(?:st (?:segment )?elevation {_PLACE})?(?:infarct(?:ion)?|{_MI})",
        f"acute {_PLACE}st elevation(?!.{{0,24}}pericard)",
        f"(?<!n)(?<!sy)stemi(?={_END}|criteri|kriteri)",
        f"st (?:segment )?elevation {_PLACE}(?:infarct(?:ion)?|{_MI})",
        f"(?:infarct(?:ion)?|(?:{_START}|{_WALL} )mi) {_PLACE}{_PERHAPS}acute{_NOT_PERICARDITIS}",
        f"(?:{_WALL}|acute|epicardial) (?:wall |myocardial )?injury(?: pattern| or acute infarct)?",
        "(?<!endocardial)(?<!endocardial\\s)injury (?:pattern|or acute infarct)",
        f"(?:akut|frisch)e[rnm]? {_PLACE}(?:infarkt|{_MI})",
        "st (?:strecken )?hebungs (?:myokard )?infarkt",
        f"infarkt {_PLACE}{_PERHAPS}(?:akut|frisch){_NOT_PERICARDITIS}",
        f"{_WALL} (?:verletzung|lasion)|verletzungsmuster|subepikardiale[rn]? (?:verletzung"
        "|lasion|schadigung)",
        f"(?:infarctus|{_START}idm) {_PLACE}{_PERHAPS}aigu|{_START}(?:sca|idm) (?:st \\+|avec sus decalage)",
        f"(?:infarto|enfarte|{_START}im) {_PLACE}{_PERHAPS}(?:agudo|acuto)",
        f"{_START}(?:(?:iam|sca|eam) c (?:est|sst)|iam|ima){_END}(?! (?:sin|sem|senza|antig"
        "|pregress|previo))",
        f"(?:infarto|enfarte) {_PLACE}co[nm] (?:elevaci?[oa][no]|supra|sopra)",
        f"(?:lesione?|lesao) (?:(?:sous|sub) epicardi[a-z]+|{_WALL}(?! (?:sous|sub) endo))",
    ),
    "vt": (
        "ventricular (?:tachycardia|flutter|fibrillation)",
        f"{_START}v (?:tach|fib){_END}|torsades?|as[iy]stol[ei]",
        "(?:wide|broad) (?:qrs )?(?:complex )?tachycardia",
        "extreme tachycardia with (?:a )?(?:wide|broad) (?:qrs|complex)",
        "kammer (?:tachykardie|flimmern|flattern)|ventrikulae?re tachykardie|breit komplex tachykardie",
        f"(?:{_TACHYCARDIA}|fibrill?a(?:tion|cion|cao|zione)|fibrilhacao|flutter) {_VENTRICULAR}"
        "(?! (?:rate|response|premature|pac|bigem|trigem))",
        f"{_TACHYCARDIA} (?:{_EXTREME} )?(?:mit breite[mn] (?:qrs|komplex|kammerkomplex)"
        "|(?:a|avec|de|con|com) (?:qrs|comple[xjs]s?[eoi]s?(?: qrs)?) (?:larg|anch|alarg)[a-z]*)",
    ),
    "high_grade_block": (
        f"(?<!in)(?:complete|(?:third|3rd|3|iii) {_DEGREE}|high (?:grade|degree)|advanced) {_AV_BLOCK}",
        f"(?:komplett|total|vollstandig|hochgradig|hohergradig|drittgradig)e[rnm] {_AV_BLOCK}",
        f"{_AV_BLOCK} (?:(?:complete|total|komplett|advanced|high grade){_END}{_NO_BRANCH}"
        f"|(?:grad )?iii{_END}|(?:third|3rd) {_DEGREE}|3\\.? (?:grad|°)|grad 3|dritten grades)",
        f"{_BLOC_AV} (?:(?:completo?|total|totale|avanzad?t?o|avancado){_END}{_NO_BRANCH}|iii{_END}"
        "|(?:du|de|di) (?:3 (?:e|eme|er|o|°|º)?\\.?|iii|troisieme|tercer|terceiro|terzo|haut|alto)"
        " (?:degre|grado|grau))",
        f"{_START}bavt{_END}|mobitz (?:typ[e]? |tipo )?(?:[il]{{2}}{_END}|2(?![\\d:]))",
        f"(?:2nd|second) {_DEGREE} {_AV_BLOCK} type (?:ii{_END}|2)",
        f"{_CRITICAL_RESULT} (?:{_AV_BLOCK}|{_BLOC_AV})",
    ),
    "tachycardia": (
        f"{_EXTREME} {_TACHYCARDIA}|{_TACHYCARDIA} {_EXTREME}",
        f"very high heart rate|{_CRITICAL_RESULT} high (?:hr|heart rate)",
    ),
    "bradycardia": (
        f"{_EXTREME} {_BRADYCARDIA}|{_BRADYCARDIA} {_EXTREME}",
        f"{_CRITICAL_RESULT} low (?:hr|heart rate)",
    ),
}
"""By the code of the finding or statement that the phrase amounts to."""

BANNERS = (
    f"{_CRITICAL_RESULT}\\s*:(?! (?:none|no{_END}|kein|aucun|ningun|nenhum|nessun)) [a-z][^\\n*<>]{{0,40}}",
    "(?<=>) acute ischa?emia",
)
"""A cart's own mark of urgency, whatever its cause."""

_RATIO = "(?<![\\d:])[234]\\s?:\\s?1(?!\\d)"
BLOCK_BY_RATIO = (
    f"{_RATIO} {_AV_BLOCK}",
    f"(?:{_AV_BLOCK}|{_BLOC_AV})(?:[^\\n:]{{0,32}}?| (?:with|mit|avec|con|com) ){_RATIO}",
)
"""High-grade block, unless the atria are too fast to be followed."""
FAST_ATRIA = (
    "flutter|vorhof flattern|aleteo",
    f"(?:atrial|atriale|vorhof) {_TACHYCARDIA}|{_TACHYCARDIA} (?:atrial|auricula)",
)

_FILLER = (
    "(?:evidence|signs?|criteria|of|for|an?|any|meets?|met|acute|definite|diagnostic|consistent with|atrial"
    "|anhalt|hinweise?|zeichen|fur|auf|eine[ns]?|signes?|signos|sinais|segni|criteres?|criterios|criteri"
    f"|evidencia|evidenza|hay|ha|de|di|d|la|le|el|il|un|una|um|uma|st elevation|{_WALL})"
)
_DENIAL = "no|not|non|without|negative|n't|kein|keine[nr]?|ohne|pas|sans|absence|sin|sem|nao|senza|nessuna?"
_EARLIER = (
    "replaced|history|hx|previous|prior|old|resolved|status post|s/p|zustand nach|z\\.\\s?n\\.|alter|ersetzt"
    "|antecedente?s?|ancien|remplace|reemplazado a|sustituido a|substituiu|sostituito"
    "|pregresso|storia|historia"
)
DENIED_BEFORE = (
    f"(?:{_START}|(?<=has)|(?<=does)|(?=n't))(?:{_DENIAL}|{_EARLIER})(?: {_FILLER}){{0,6}}",
    f"{_START}no\\s[^.;*]{{1,40}}\\s(?:or|nor)",
    f"{_START}(?:previous|prior) (?:ecg|ekg|tracing) (?:showed|had|has|was)?",
    f"supra|{_START}sub",
    f"(?:first|1st) {_DEGREE}",
)
"""What makes the phrase after it a denial, a remark on an earlier ECG, or part of a harmless one."""
DENIED_AFTER = (
    "\\)? (?:(?:is|are|ist|sind|criteria|pattern|du myocarde|de miocardio|do miocardio|non sustained) ){0,2}"
    "(?:no longer|nicht mehr|n (?:est|sont) plus|ne sont plus|ya no|ja nao|nao (?:esta )?mais"
    "|non (?:e )?piu)",
    "[^\\S\\n]*[:,-]?[^\\S\\n]*(?:(?:criteria|is|are|has) )*(?:not met|not present|ruled out"
    "|excluded|negative"
    f"|resolved|absent|none|ausgeschlossen|exclu|descartado|escluso){_LINE_END}",
)
LINKING_WORDS = (
    f"replaced|remplace|substituiu|sostituito|supra|{_START}(?:of|for|auf|fur|de|di|a|meet|atrial)"
)
"""A line that ends in one of these goes on in the next."""
REQUEST_LABELS = (
    f"test (?:reason|ind)|reason for|{_START}(?:reasons?|indications?|history|hx|dx|symptoms?"
    "|indikation|grund"
    "|fragestellung|anamnese|motif|motivo|indicacion|indicacao|indicazione|quesito)"
    "(?:\\s(?:d[eu]l?|d[oa]|fur|der)[^\\n:]{0,20})?[^\\S\\n]*:"
)
"""The rest of such a line says why the ECG was asked for, not what it shows."""
