//! The words that people write in dates, times and empty cells, in the main European and Asian languages.

use std::collections::{HashMap, HashSet};
use std::sync::LazyLock;

use icu_normalizer::DecomposingNormalizerBorrowed;
use wearline_schemas::is_placeholder;

/// One line for each language, with English first. `/` parts the forms of one month.
const MONTHS: [&str; 14] = [
    "january february march april may june july august september october november december",
    "januar/jänner februar/feber märz/maerz/mrz april mai juni juli august september oktober november dezember",
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre/setiembre octubre noviembre diciembre",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "janeiro fevereiro março abril maio junho julho agosto setembro outubro novembro dezembro",
    "januari februari maart/mrt april mei juni juli augustus september oktober november december",
    "januari februari mars/marts april maj juni juli augusti september oktober november desember",
    "tammikuuta helmikuuta maaliskuuta huhtikuuta toukokuuta kesäkuuta heinäkuuta elokuuta syyskuuta lokakuuta \
     marraskuuta joulukuuta",
    "styczeń/stycznia luty/lutego marzec/marca kwiecień/kwietnia maj/maja czerwiec/czerwca lipiec/lipca \
     sierpień/sierpnia wrzesień/września października listopada grudzień/grudnia",
    "leden/ledna únor/února březen/března duben/dubna květen/května červen/června/čvn červenec/července/čvc \
     srpen/srpna září říjen/října listopadu prosinec/prosince",
    "январь/января февраль/февраля марта апрель/апреля май/мая июнь/июня июль/июля августа сентябрь/сентября \
     октябрь/октября ноябрь/ноября декабрь/декабря",
    "ocak şubat mart nisan mayıs haziran temmuz ağustos eylül ekim kasım aralık",
    "január február március április május június július augusztus szeptember október november december",
];

const WEEKDAYS: &str = "monday tuesday wednesday thursday friday saturday sunday \
    montag dienstag mittwoch donnerstag freitag samstag sonntag lundi mardi mercredi jeudi vendredi samedi dimanche \
    lunes martes miércoles jueves viernes sábado domingo lunedì martedì mercoledì giovedì venerdì sabato domenica \
    segunda terça quarta quinta sexta feira maandag dinsdag woensdag donderdag vrijdag zaterdag zondag \
    måndag tisdag tirsdag onsdag torsdag fredag lördag lørdag söndag søndag \
    maanantaina tiistaina keskiviikkona torstaina perjantaina lauantaina sunnuntaina \
    poniedziałek wtorek środa czwartek piątek sobota niedziela pondělí úterý středa čtvrtek pátek neděle \
    понедельник вторник среда четверг пятница суббота воскресенье пн чт пт сб вс \
    pazartesi salı çarşamba perşembe cumartesi pzt cmt";

/// Words that stand between the parts of a date and a time, as in `2 de marzo de 2026 a las 8:00`.
const FILLERS: &str = "a alle as at d de del den godz kl klo la las le o of om ore r roku saat um v ve в г года";

/// What a log says in place of the end of a stop that is not over.
const OPEN_ENDS: &str = "open|ongoing|active|pending|in progress|still down|tbd|unknown|offen|läuft|laufend|en cours|\
    ouvert|abierto|en curso|aperto|in corso|aberto|em curso|lopend|pågår|trwa|未结束|进行中|継続中|진행중";

/// The day halves, without their dots and spaces, each with whether it is the afternoon.
pub(super) const DAY_HALVES: [(&str, bool); 26] = [
    ("am", false),
    ("pm", true),
    ("vorm", false),
    ("nachm", true),
    ("fm", false),
    ("em", true),
    ("ap", false),
    ("ip", true),
    ("dop", false),
    ("odp", true),
    ("öö", false),
    ("ös", true),
    ("дп", false),
    ("пп", true),
    ("πμ", false),
    ("μμ", true),
    ("午前", false),
    ("午後", true),
    ("上午", false),
    ("早上", false),
    ("凌晨", false),
    ("下午", true),
    ("晚上", true),
    ("傍晚", true),
    ("오전", false),
    ("오후", true),
];

/// Each start of three letters or more of a month's name. 0 stands for a start that two months share.
static MONTH_BY_START: LazyLock<HashMap<String, i8>> = LazyLock::new(|| {
    let names = |line: &'static str| {
        line.split(' ').zip(1..).flat_map(|(forms, month)| forms.split('/').map(move |form| (folded(form), month)))
    };
    let mut months = HashMap::new();
    for (name, month) in MONTHS.into_iter().flat_map(names) {
        for start in starts(&name, 3) {
            let known = months.entry(start).or_insert(month);
            *known = if *known == month { month } else { 0 };
        }
    }
    months.extend(MONTHS.into_iter().flat_map(names));
    months.extend(names(MONTHS[0]).map(|(name, month)| (name[..3].to_owned(), month)));
    months
});

static WEEKDAY_STARTS: LazyLock<HashSet<String>> =
    LazyLock::new(|| WEEKDAYS.split(' ').flat_map(|name| starts(&folded(name), 2)).collect());

fn starts(name: &str, least_letters: usize) -> Vec<String> {
    (least_letters..=name.chars().count()).map(|letters| name.chars().take(letters).collect()).collect()
}

/// In lower case and without accents, which people often leave out.
pub(super) fn folded(word: &str) -> String {
    if word.is_ascii() {
        return word.to_ascii_lowercase();
    }
    let letters = DecomposingNormalizerBorrowed::new_nfd().normalize_iter(word.chars().flat_map(char::to_lowercase));
    let plain = letters.filter(|letter| !('\u{300}'..='\u{36f}').contains(letter));
    plain.map(|letter| if letter == 'ı' { 'i' } else { letter }).collect()
}

/// From 1 to 12. The name may be shortened to three letters.
pub(super) fn month(word: &str) -> Option<i8> {
    MONTH_BY_START.get(&folded(word)).copied().filter(|month| *month > 0)
}

pub(super) fn is_weekday(word: &str) -> bool {
    WEEKDAY_STARTS.contains(&folded(word))
}

pub(super) fn is_filler(word: &str) -> bool {
    let word = folded(word);
    FILLERS.split(' ').any(|filler| filler == word)
}

/// Whether this stands for the end of a stop that has none yet.
pub(crate) fn is_open_end(text: &str) -> bool {
    let is_zero_date = text.contains("0000") && text.len() >= 8 && text.chars().all(|each| "0-./: TZ".contains(each));
    is_zero_date || is_placeholder(text) || OPEN_ENDS.split('|').any(|word| word == text.trim().to_lowercase())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_language_has_twelve_months_and_every_name_gives_its_own() {
        for line in MONTHS {
            assert_eq!(line.split(' ').count(), 12, "{line}");
            for (forms, number) in line.split(' ').zip(1..) {
                forms.split('/').for_each(|form| assert_eq!(month(&form.to_uppercase()), Some(number), "{form}"));
            }
        }
        assert_eq!(["mar", "jui", "juil", "ma"].map(month), [Some(3), None, Some(7), None]);
    }
}
