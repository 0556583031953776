"""A learning switch, written for Ryu."""

from ryu.base import app_manager
from ryu.controller import ofp_event
from ryu.controller.handler import CONFIG_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from ryu.lib.packet import ethernet, packet
from ryu.ofproto import ofproto_v1_3 as ofp
from ryu.ofproto import ofproto_v1_3_parser as parser


class LearningSwitch(app_manager.RyuApp):
    OFP_VERSIONS = (ofp.OFP_VERSION,)

    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.ports = {}

    def install(self, switch, priority, port, **match):
        output = parser.OFPActionOutput(port, ofp.OFPCML_NO_BUFFER)
        apply = [parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, [output])]
        rule = parser.OFPFlowMod(
            switch, priority=priority, match=parser.OFPMatch(**match), instructions=apply
        )
        switch.send_msg(rule)

    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def greet(self, event):
        self.install(event.msg.datapath, 0, ofp.OFPP_CONTROLLER)

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def learn(self, event):
        switch, data, came_by = event.msg.datapath, event.msg.data, event.msg.match["in_port"]
        frame = packet.Packet(data).get_protocol(ethernet.ethernet)
        self.ports[switch.id, frame.src] = came_by
        port = self.ports.get((switch.id, frame.dst), ofp.OFPP_FLOOD)
        if port != ofp.OFPP_FLOOD:
            self.install(switch, 1, port, eth_src=frame.src, eth_dst=frame.dst)
        switch.send_msg(
            parser.OFPPacketOut(switch, ofp.OFP_NO_BUFFER, came_by, [parser.OFPActionOutput(port)], data)
        )
