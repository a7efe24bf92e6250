//! Settings that make no sense are refused by key.

use wearline_schemas::plant::PlantSettings;

use crate::simulated::SETTINGS;

#[test]
fn each_mistake_names_its_key() {
    for (text, key) in [
        ("window = '0s'", "window"),
        ("timezone = 'Mars/Olympus'", "timezone"),
        ("[downtime]\nshifts = [{ start = '25:00' }]", "downtime.shifts[0].start"),
        ("[[machine]]\nsilent_after = '0s'", "machine[0].silent_after"),
        ("[[parameter]]\nlimit = 1", "parameter[0].name"),
        ("[[parameter]]\nname = 'a'\n[[parameter]]\nname = 'a'", "parameter[1].name"),
        ("[[parameter]]\nname = 'a'\nnominal = 1\nlimit = 1", "parameter[0].limit"),
        ("[[parameter]]\nname = 'a'\nnominal = 0\nmaintain_at = 9\nlimit = 8", "parameter[0].maintain_at"),
        ("[[parameter]]\nname = 'a'\nmaintain_at = [1, 2]\nlimit = 8", "parameter[0].maintain_at"),
        ("[[parameter]]\nname = 'a'\nnominal = 0\nlimit = [1, 2]", "parameter[0].limit"),
        ("[[parameter]]\nname = 'a'\nlimit = nan", "parameter[0].limit"),
        ("[[parameter]]\nname = 'a'\nvalid = [2, 1]", "parameter[0].valid"),
        ("[[index]]\nname = 'i'\nparameters = ['a']\nweights = [1]", "index[0].parameters"),
        ("[[symptom]]\nname = 's'\nwhen = [{ parameter = 'a' }]", "symptom[0].when[0].parameter"),
        ("[[symptom]]\nname = 's'\nwhen = [{ parameter = 'a' }]\nneeds = 2", "symptom[0].needs"),
    ] {
        assert_eq!(toml::from_str::<PlantSettings>(text).unwrap().check().unwrap_err().key, key);
    }
}

#[test]
fn a_wrong_kind_of_value_is_told_what_is_expected() {
    for (line, expected) in
        [("nominal = 'frist'", "a number, or \"first\""), ("limit = [1, 2, 3]", "a pair [low, high]")]
    {
        let error = toml::from_str::<PlantSettings>(&format!("[[parameter]]\n{line}")).unwrap_err();
        assert!(error.message().contains(expected), "{error}");
    }
}

#[test]
fn settings_survive_json() {
    let settings: PlantSettings = toml::from_str(SETTINGS).unwrap();
    assert_eq!(serde_json::from_str::<PlantSettings>(&serde_json::to_string(&settings).unwrap()).unwrap(), settings);
}
