"""The English words by which a draft tells a question's subject from the frame around it.

All are in the form that `words.words` gives: in lower case, and without apostrophes.
"""

from __future__ import annotations

import re


def _word_set(text: str) -> frozenset[str]:
    return frozenset(text.split())


# These are ignored altogether.
FILLER_WORDS = _word_set(
    "a about an and any are as at be by did do does for from has have how i in is it me much of on or r should that "
    "the their there this to was were what which who will with would you your"
)

# These say how a question is put, and not what it is about.
FRAME_WORDS = _word_set(
    "think thinking feel feeling feelings say said believe consider describe rate rating view views opinion "
    "please tell indicate select specify choose choice following statement statements extent level amount degree "
    "overall general generally speaking currently current presently present now nowadays today very highest "
    "respondent respondents rs summary self reported happen decide decided if whether one some so just really "
    "got gotten been being had we our us they them its these those than many often whom way "
    "scale using means number thermometer performance recode recoded"
)
FRAME_PHRASE = re.compile(
    r"\b(on the whole|all in all|all things considered|taking all things together|as a whole|doing (its|their) job"
    r"|these days|in your (view|opinion)|(could|can) you (?=please|tell)"
    r"|(?<=democracy )(works?|is working)|(from|of) \d+ (to )?\d+|where \d+|and \d+ means)\b"
)
# Answers with one of these are a scale, which many questions may share.
SCALE_WORDS = _word_set(
    "very somewhat fairly strongly agree satisfied yes more less same often always sometimes lot good well important"
)

# A question that has one of these, where another does not, may ask something else however alike the rest is.
DECISIVE_WORDS = _word_set(
    "not no never else other another when first second last next ever before after ago "
    "spouse spouses partner partners father fathers mother mothers parent parents child children household "
    "local provincial regional municipal state europe european eu world leader leaders candidate"
)

# Two questions differ if their words give them other tenses, or other scopes.
TENSE_OF_WORD = {
    **dict.fromkeys(_word_set("did voted recall"), "the past"),
    **dict.fromkeys(_word_set("will intend intention intentions tomorrow"), "the future"),
    **dict.fromkeys(_word_set("usually normally typically"), "a habit"),
}
SCOPE_OF_WORD = {
    **dict.fromkeys(_word_set("your yourself my personal personally"), "the respondent"),
    **dict.fromkeys(_word_set("national federal country countrys"), "the country"),
}

# The title or name of the respondent's age may have these. With any other word, it may be the age of something else.
WORDS_ABOUT_AGE = _word_set(
    "year years yr yrs date group groups grouped grp category categories cat band bands banded bracket range class "
    "exact calculated computed derived imputed top coded continuous collapsed person participant resp adult profile "
    "data pre post demographics variable num"
)
