//! Host features find their columns in what sensors write, and read the flows there.

use firesteel_cells::hosts::Columns;
use firesteel_cells::names::Index;
use firesteel_read::Options;

/// 2023-11-14 20:50:01 UTC.
const TIME: i64 = 1_699_995_001_000_000;

/// The first row goes from 192.0.2.1:40000 to 198.51.100.7:443, `microseconds` after [`TIME`].
#[track_caller]
fn check(name: &str, text: &str, microseconds: i64, bytes: f32, is_answered: bool) {
    let (header, records) = firesteel_read::all(name, text.as_bytes(), &Options::default()).unwrap();
    let names = header.names();
    let columns = Columns::default().completed(&names, name).unwrap().required(name, "host features").unwrap();
    let places = columns.places(&Index::new(&names, name)).unwrap();
    let flow = places.flows(&records, None)[0].expect("a flow");
    assert_eq!((flow.time - TIME, flow.port, flow.bytes, flow.is_answered), (microseconds, 443, bytes, is_answered));
    assert_eq!(places.addresses(&records, 0).map(|it| it.replace("(CH)", "")), ["192.0.2.1", "198.51.100.7"]);
    assert_eq!(places.ports(&records, 0), [Some(443), Some(40000)]);
}

#[test]
fn zeek() {
    let table = "#separator \\x09\n#unset_field\t-\n#path\tconn\n\
        #fields\tts\tuid\tid.orig_h\tid.orig_p\tid.resp_h\tid.resp_p\torig_bytes\torig_ip_bytes\tresp_pkts\tresp_ip_bytes\n\
        #types\ttime\tstring\taddr\tport\taddr\tport\tcount\tcount\tcount\tcount\n\
        1699995001.444458\tC1\t192.0.2.1\t40000\t198.51.100.7\t443\t-\t80\t0\t0\n";
    check("conn.log", table, 444_458, 80.0, false);
    let json = r#"{"ts":1699995001.755299,"uid":"C1","id.orig_h":"192.0.2.1","id.orig_p":40000,"id.resp_h":"198.51.100.7","id.resp_p":443,"orig_bytes":5,"resp_bytes":111,"resp_pkts":1}"#;
    check("conn.json", json, 755_299, 116.0, true);
    check("conn.json", &json.replace("1699995001.755299", "\"2023-11-14T20:50:01.755299Z\""), 755_299, 116.0, true);
    check("conn.json", &json.replace("1699995001.755299", "1699995001755").replace("id.", "id_"), 755_000, 116.0, true);
}

#[test]
fn suricata_counts_a_flow_from_its_start() {
    let event = |rest: &str| {
        let ends = r#""src_ip":"192.0.2.1","src_port":40000,"dest_ip":"198.51.100.7","dest_port":443"#;
        format!(r#"{{"timestamp":"2023-11-14T21:51:01.000000+0100","flow_id":1,{ends},{rest}}}"#)
    };
    let start = r#""start":"2023-11-14T21:50:01.000123+0100""#;
    let sizes = r#""pkts_toclient":2,"bytes_toserver":500,"bytes_toclient":47"#;
    check("eve.json", &event(&format!(r#""event_type":"flow","flow":{{{sizes},{start}}}"#)), 123, 547.0, true);
    check("eve.json", &event(&format!(r#""event_type":"netflow","netflow":{{"bytes":9,{start}}}"#)), 123, 9.0, false);
    check("eve.json", &event(r#""event_type":"tls""#), 60_000_000, 0.0, false);
}

#[test]
fn nfdump() {
    let tables = [
        include_str!("samples/nfdump-csv.txt"),
        include_str!("samples/nfdump-extended.txt"),
        include_str!("samples/nfdump-biline.txt"),
        "Date first seen             Duration     Proto      Src IP Addr(..):Port          Dst IP Addr(..):Port   Packets    Bytes Flows\n\
         2023-11-14 20:50:01.000     00:00:01.500 TCP         192.0.2.1(CH):40000 ->     198.51.100.7(CH):443          5   48.5 M     1\n",
        r#"{"first":"2023-11-14T20:50:01.000","in_packets":5,"in_bytes":48500000,"src_port":40000,"dst_port":443,"src4_addr":"192.0.2.1","dst4_addr":"198.51.100.7"}"#,
    ];
    tables.iter().for_each(|table| check("flows", table, 0, 48.5e6, false));
}

#[test]
fn argus_and_the_usual_names_of_netflow() {
    let layouts = [
        ("StartTime,SrcAddr,Sport,DstAddr,Dport,TotBytes,SrcBytes,DstPkts", "2023/11/14 20:50:01.250000", "70,30,1"),
        ("stime,saddr,sport,daddr,dport,sbytes,dbytes,dpkts", "1699995001.25", "40,30,1"),
        ("Stime,srcip,sport,dstip,dsport,sbytes,dbytes,Dpkts", "1699995001.25", "40,30,1"),
        ("first_seen,src_ip,src_port,dst_ip,dst_port,bytes", "2023-11-14 20:50:01.250", "70"),
        ("Date first seen,Src IP Addr,Src Pt,Dst IP Addr,Dst Pt,Bytes", "2023-11-14 20:50:01.250", "70"),
        ("time_start,src_ip,src_port,dest_ip,dest_port,bytes_in,bytes_out,num_pkts_in", "1699995001250000", "40,30,1"),
        ("time_flow_start_ns,src_addr,src_port,dst_addr,dst_port,bytes", "1699995001250000000", "70"),
        ("sTime,sIP,sPort,dIP,dPort,bytes", "2023/11/14T20:50:01.250", "70"),
        ("start,srcaddr,srcport,dstaddr,dstport,bytes", "1699995001.25", "70"),
        (
            "FLOW_START_MILLISECONDS,IPV4_SRC_ADDR,L4_SRC_PORT,IPV4_DST_ADDR,L4_DST_PORT,IN_BYTES,OUT_BYTES,OUT_PKTS",
            "1699995001250",
            "40,30,1",
        ),
        (
            "Timestamp,Src IP,Src Port,Dst IP,Dst Port,TotLen Fwd Pkts,TotLen Bwd Pkts,Tot Bwd Pkts",
            "2023-11-14 20:50:01.25",
            "40,30,1",
        ),
        (
            "@timestamp,source.ip,source.port,destination.ip,destination.port,network.bytes,destination.packets",
            "2023-11-14T20:50:01.250Z",
            "70,1",
        ),
    ];
    for (header, time, rest) in layouts {
        println!("{header}");
        let table = format!("{header}\n{time},192.0.2.1,40000,198.51.100.7,443,{rest}\n");
        check("flows.csv", &table, 250_000, 70.0, rest.ends_with(",1"));
    }
}

#[test]
fn named_columns_come_before_usual_ones_and_a_missing_one_is_named_with_its_setting() {
    let header = ["ts", "seen", "src_ip", "whom", "dst_port"];
    let named = |time: &str| Columns { time: vec![time.into()], ..Columns::default() }.completed(&header, "a.csv");
    let found = named("Seen").unwrap();
    assert_eq!(found.names(), ["seen", "src_ip", "dst_port"]);
    assert_eq!(
        found.places(&Index::new(&header[2..], "b.csv")).unwrap_err().0,
        "b.csv has no column seen; it has src_ip, whom, dst_port. The model's host features need it"
    );
    assert_eq!(
        found.required("a.csv", "host features").unwrap_err().0,
        "host features need each flow's destination, and a.csv has no column of a usual name for that: set \
         data_source.hosts.destination"
    );
    assert!(named("sean").unwrap_err().0.ends_with("Did you mean seen? Check data_source.hosts"));
}
